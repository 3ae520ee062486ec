// Package task runs one attempt of a task: it gives the job's program its inputs,
// shuffles and outputs within a memory budget, and turns the outcome into a [job.Result].
package task

import (
	"context"
	"errors"
	"io"
	"sync/atomic"

	"github.com/quern-mr/quern/internal/job"
	"github.com/quern-mr/quern/shuffle"
)

// Runner runs any task of one job, and may be called concurrently. An error that wraps
// a *job.Failure chooses its kind; any other is job.TaskFailed.
type Runner func(*Context) error

// Loader rebuilds a job from job.Plan.Payload in a task process.
type Loader func(payload []byte) (Runner, error)

// Context is what a program sees of one attempt. Nothing that it hands out may be used after the Runner returns.
type Context struct{ ctx context.Context }

// Context ends when the attempt is stopped.
func (c *Context) Context() context.Context { return c.ctx }

// Attempt names the attempt, and its task and stage.
func (c *Context) Attempt() job.Attempt { return job.Attempt{} }

// Split is the task's job.Split.Data, or nil if its stage has no splits.
func (c *Context) Split() []byte { return nil }

// Share is the part of the stage's inputs that the task reads.
func (c *Context) Share() job.Share { return job.Share{} }

// Memory is how many bytes the program may use for its own tables and its sorters.
func (c *Context) Memory() int64 { return 0 }

// ScratchDir returns a folder that is removed when the attempt ends.
func (c *Context) ScratchDir() (string, error) { return "", errors.ErrUnsupported }

// Log is the job's log on this worker.
func (c *Context) Log() io.Writer { return io.Discard }

// Input opens Stage.Inputs[i], in key order if its shuffle is Ordered.
// Another call with the same i ends the earlier reader and starts again.
func (c *Context) Input(i int) (*shuffle.Reader, error) { return nil, errors.ErrUnsupported }

// Shuffle returns the writer of Stage.Shuffles[i], which the host finishes. A broadcast ignores the partition.
func (c *Context) Shuffle(i int) (*shuffle.Writer, error) { return nil, errors.ErrUnsupported }

// Create makes a file of Spec.Outputs[output]. The name may hold slashes.
func (c *Context) Create(output int, name string) (io.WriteCloser, error) {
	return nil, errors.ErrUnsupported
}

// Counter returns the named counter, for one goroutine to add to.
func (c *Context) Counter(name string) *int64 { return new(int64) }

// Progress holds off the task timeout. It is cheap enough for every record.
// Inputs, shuffles, sorters and output files call it themselves.
func (c *Context) Progress() {}

// NewSorter returns an external sorter that uses so many bytes out of [Context.Memory].
func (c *Context) NewSorter(memory int64) (*Sorter, error) { return nil, errors.ErrUnsupported }

// Sorter sorts more records than fit in memory. Equal keys keep their order,
// so with empty keys it is a queue that spills.
type Sorter struct{}

// Add copies a record. It must not follow Sorted.
func (s *Sorter) Add(key, value []byte) error { return errors.ErrUnsupported }

// Sorted returns the records in key order. Another call ends the earlier reader and starts again.
func (s *Sorter) Sorted() (*shuffle.Reader, error) { return nil, errors.ErrUnsupported }

// Close frees the memory and the spill file. The end of the attempt does so too.
func (s *Sorter) Close() {}

// Assignment is what the coordinator asks of one attempt.
type Assignment struct {
	Attempt job.Attempt
	Share   job.Share
	// Holders says who has the inputs, by producing stage.
	Holders map[int][]job.Holder
	// Memory is the attempt's whole budget.
	Memory int64
}

// Host runs the attempts of one job on one worker. Its fields must not change after the first Run.
type Host struct {
	Spec   *job.Spec
	Plan   *job.Plan
	Runner Runner
	// Worker is this worker's id. Its shuffle files are read directly.
	Worker string
	// Addr is the address at which peers reach this worker, or empty when embedded.
	// Automatic compression is off unless it is an address on a real network.
	Addr string
	// Dir is the job's folder on this worker.
	Dir string
	Log   io.Writer
}

// Run runs an attempt to its end, and raises progress while it moves. It may be called concurrently.
func (h *Host) Run(ctx context.Context, a Assignment, progress *atomic.Uint64) job.Result {
	return job.Result{Attempt: a.Attempt, Failure: &job.Failure{Message: errors.ErrUnsupported.Error()}}
}

// Close frees the memory that is kept between attempts.
func (h *Host) Close() {}
