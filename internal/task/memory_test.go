package task

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/quern-mr/quern/internal/job"
)

func TestASortBufferDoesNotGrowWithThePartitions(t *testing.T) {
	const memory = 512 << 20
	for _, partitions := range []int{8, 5000} {
		h := newHost(t)
		h.Spec.Stages[0].Shuffles = []job.Shuffle{{Partitions: partitions, Ordered: true}}
		h.Runner = func(c *Context) error {
			writer, value := must(c.Shuffle(0)), bytes.Repeat([]byte{1}, 1000)
			for i := range 40_000 {
				must(0, writer.Write(i%partitions, fmt.Append(nil, i), value))
			}
			if at := bytes.IndexByte(c.memory[32<<20:48<<20], 1); at >= 0 {
				return fmt.Errorf("memory was used %d bytes past 32 MiB", at)
			}
			return nil
		}
		a := assign(0, 0, job.Share{})
		a.Memory = memory
		if failure := h.Run(t.Context(), a, nil).Failure; failure != nil {
			t.Errorf("%d partitions: %v", partitions, failure)
		}
	}
}

func TestTheHeapAndTheShufflesFitTheBudgetTogether(t *testing.T) {
	for _, memory := range []int64{64 << 20, 512 << 20, 2 << 30} {
		h := newHost(t)
		h.Runner = func(c *Context) error {
			must(c.Shuffle(0))
			if heap := c.assignment.HeapLimit(); heap <= c.Memory() || heap+int64(len(c.borrowed)) > memory/8*9 {
				return fmt.Errorf("the heap may have %d bytes, the program %d and the shuffles %d", heap, c.Memory(), len(c.borrowed))
			}
			return nil
		}
		a := assign(0, 0, job.Share{})
		a.Memory = memory
		if failure := h.Run(t.Context(), a, nil).Failure; failure != nil {
			t.Errorf("a budget of %d: %v", memory, failure)
		}
	}
}
