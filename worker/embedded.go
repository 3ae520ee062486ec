package worker

import (
	"context"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quern-mr/quern/internal/job"
	"github.com/quern-mr/quern/internal/protocol"
	"github.com/quern-mr/quern/internal/task"
)

// stopPatience is how long a task in this process may ignore being stopped before it is left behind.
const stopPatience = 2 * time.Second

// RunEmbedded is a worker for jobs that run inside this process, until ctx ends. It keeps their
// files in dir, and asks find for each job's code. Job programs get one by leaving out --cluster.
func RunEmbedded(ctx context.Context, leader protocol.Leader, info protocol.WorkerInfo, dir string, find func(job.ID) (*job.Plan, task.Runner)) {
	a := &agent{
		info: info, leader: leader, jobsDir: dir, logger: slog.New(slog.DiscardHandler),
		jobs: map[job.ID]*localJob{}, running: map[job.AttemptID]*localAttempt{},
		forgotten: func(job.ID) {},
		load: func(_ context.Context, spec *job.Spec, dir string) (program, error) {
			plan, runner := find(spec.ID)
			if runner == nil {
				return nil, &job.Failure{Kind: job.Interrupted, Message: "the job has ended"}
			}
			return &inProcess{host: task.Host{Spec: spec, Plan: plan, Runner: runner, Worker: info.ID, Dir: dir, Log: os.Stderr}}, nil
		},
	}
	a.run(ctx)
}

// inProcess runs tasks as goroutines, which cannot be killed.
type inProcess struct {
	host       task.Host
	tasks      sync.WaitGroup
	leftBehind atomic.Bool
}

func (p *inProcess) Run(ctx context.Context, a task.Assignment, progress *atomic.Uint64) job.Result {
	done := make(chan job.Result, 1)
	p.tasks.Go(func() {
		result := job.Result{Failure: &job.Failure{Kind: job.TaskFailed, Message: "the task called runtime.Goexit"}}
		defer func() { done <- result }()
		result = p.host.Run(ctx, a, progress)
	})
	select {
	case result := <-done:
		return result
	case <-ctx.Done():
	}
	select {
	case result := <-done:
		return result
	case <-time.After(stopPatience):
		p.leftBehind.Store(true)
		return job.Result{Failure: &job.Failure{Kind: job.Interrupted}}
	}
}

func (p *inProcess) Close() {
	release := func() {
		p.tasks.Wait()
		p.host.Close()
	}
	if p.leftBehind.Load() {
		go release()
	} else {
		release()
	}
}
