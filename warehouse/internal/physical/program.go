package physical

import (
	"bytes"
	"encoding/gob"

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
