package physical

import (
	"bytes"
	"encoding/gob"
	"fmt"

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
}

// addStage cuts the tree at top, which is in s, at its exchanges. It adds the stages below them and then s, and returns its number.
func (p *program) addStage(s *stage, top *plan.Node) int {
	var cut func(node *plan.Node)
	cut = func(node *plan.Node) {
		sender, isExchange := (*node).(*send)
		if !isExchange {
			for _, input := range (*node).Inputs() {
				cut(input)
			}
			return
		}
		producer := p.addStage(&stage{Stage: job.Stage{Tasks: sender.Senders}, Root: sender}, &sender.Input)
		// A union can give the stage more tasks than this exchange has receivers. The rest get nothing.
		edge := job.Shuffle{Partitions: s.Tasks, Ordered: len(sender.Order) > 0, Broadcast: sender.Broadcast}
		if edge.Broadcast {
			edge.Partitions = 1
		}
		p.Stages[producer].Shuffles = []job.Shuffle{edge}
		*node = &receive{Output: sender.Columns(), Stage: producer, Input: len(s.Inputs)}
		s.Inputs = append(s.Inputs, job.Input{Stage: producer})
	}
	cut(top)
	s.Name = fmt.Sprintf("stage-%d", len(p.Stages)+1)
	p.Stages = append(p.Stages, s)
	return len(p.Stages) - 1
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
