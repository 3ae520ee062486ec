package scheduler

import (
	"net"
	"slices"

	"github.com/quern-mr/quern/internal/job"
)

// localityWindow is how far into a queue a worker looks for a task whose data it has.
const localityWindow = 1024

// Hint says which hosts hold the data of each task of each stage of a job.
// It may come before the job's submit is applied, so that the first tasks profit too.
func (s *Scheduler) Hint(id job.ID, hosts [][][]string) { s.hosts[id] = hosts }

// preferLocal moves a task whose data is on the worker's machine to the front of the queue.
// A worker never waits for one: reading across the network beats an idle slot.
func (s *Scheduler) preferLocal(run *jobRun, stage *stageRun, w *worker) {
	hosts := s.hosts[run.Spec.ID]
	if stage.index < 0 || stage.index >= len(hosts) || len(hosts[stage.index]) != len(stage.tasks) {
		return
	}
	address, _, _ := net.SplitHostPort(w.Addr)
	for i, index := range stage.queue[:min(len(stage.queue), localityWindow)] {
		if near := hosts[stage.index][index]; slices.Contains(near, address) || slices.Contains(near, w.Hostname) {
			stage.queue[0], stage.queue[i] = index, stage.queue[0]
			return
		}
	}
}
