package physical

import (
	"bytes"
	"encoding/gob"
	"slices"

	"github.com/quern-mr/quern/internal/job"
	"github.com/quern-mr/quern/warehouse/internal/function"
	"github.com/quern-mr/quern/warehouse/internal/plan"
)

// program is a planned statement. It reaches task processes as a gob, which needs no version
// because they run the executable that wrote it.
type program struct {
	Stages  []*stage
	Session function.Session
	// Direct says that the only stage runs in the caller, without a job.
	Direct bool
	// OperatorMemory, if positive, caps what each operator holds.
	OperatorMemory int64
	// AddedFiles has, by name, the contents of the files that scripts find in their folder.
	AddedFiles map[string][]byte
}

// stage is a tree whose leaves are scans, values and received exchanges.
// Its root is a send, a store, or else yields the query's results.
type stage struct {
	job.Stage
	Root plan.Node

	number int
}

// addStage cuts the tree at top, which is in s, at its exchanges. It adds the stages that s needs, and then s.
func (p *program) addStage(s *stage, top *plan.Node) {
	p.cut(s, top)
	s.number, s.Name = len(p.Stages), stageName(s.Root)
	p.Stages = append(p.Stages, s)
}

func (p *program) cut(s *stage, node *plan.Node) {
	switch n := (*node).(type) {
	case *send:
		producer := p.stageOf(n)
		// A union can give the stage more tasks than this exchange has receivers. The rest get nothing.
		if !n.Broadcast {
			producer.Shuffles[0] = job.Shuffle{Partitions: s.Tasks, Ordered: len(n.Order) > 0}
		}
		*node = &receive{Output: n.Columns(), Stage: producer.number, Input: len(s.Inputs)}
		s.Inputs = append(s.Inputs, job.Input{Stage: producer.number})
	case *scan:
		for i := range n.Filters {
			f := &n.Filters[i]
			f.Stage, f.Input = p.stageOf(f.source).number, len(s.Inputs)
			s.Inputs = append(s.Inputs, job.Input{Stage: f.Stage, Shuffle: f.shuffle})
		}
	default:
		for _, input := range n.Inputs() {
			p.cut(s, input)
		}
	}
}

// stageOf returns the stage that ends in a send, and adds it at first need.
func (p *program) stageOf(n *send) *stage {
	if n.stage == nil {
		broadcasts := slices.Repeat([]job.Shuffle{{Partitions: 1, Broadcast: true}}, 1+len(n.Published))
		n.stage = &stage{Stage: job.Stage{Tasks: n.Senders, Shuffles: broadcasts}, Root: n}
		p.addStage(n.stage, &n.Input)
	}
	return n.stage
}

func registerNodes() {
	for _, node := range []plan.Node{
		&plan.Values{}, &plan.Filter{}, &plan.Project{}, &plan.Sort{}, &plan.Limit{}, &plan.Window{}, &plan.Generate{}, &plan.Transform{},
		&scan{}, &send{}, &receive{}, &aggregate{}, &join{}, &union{}, &store{},
	} {
		gob.Register(node)
	}
}

func (p *program) encode() ([]byte, error) {
	registerNodes()
	var payload bytes.Buffer
	err := gob.NewEncoder(&payload).Encode(p)
	return payload.Bytes(), err
}

func decodeProgram(payload []byte) (*program, error) {
	registerNodes()
	p := new(program)
	return p, gob.NewDecoder(bytes.NewReader(payload)).Decode(p)
}
