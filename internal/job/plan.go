package job

import (
	"errors"
	"fmt"

	"github.com/vmihailenco/msgpack/v5"
)

// planVersion leads a stored Plan:
//
//	+------------------+------------------------+
//	| version (1 byte) | msgpack map: the Plan  |
//	+------------------+------------------------+
const planVersion = 1

// Encode returns the plan's stored form.
func (p *Plan) Encode() ([]byte, error) {
	data, err := msgpack.Marshal(p)
	return append([]byte{planVersion}, data...), err
}

// DecodePlan reverses [Plan.Encode].
func DecodePlan(data []byte) (*Plan, error) {
	if len(data) == 0 {
		return nil, errors.New("the job's plan is empty")
	}
	if data[0] > planVersion {
		return nil, fmt.Errorf("the job's plan has format version %d, but this program reads up to %d", data[0], planVersion)
	}
	plan := new(Plan)
	if err := msgpack.Unmarshal(data[1:], plan); err != nil {
		return nil, fmt.Errorf("the job's plan is damaged: %w", err)
	}
	return plan, nil
}
