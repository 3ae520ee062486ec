package state

import (
	"fmt"
	"testing"
	"time"

	"github.com/quern-mr/quern/internal/job"
)

func TestTimelinesAreBounded(t *testing.T) {
	s := New()
	apply := func(c Command) {
		if err := s.Apply(c, time.Unix(0, 0)); err != nil {
			t.Fatal(err)
		}
	}
	for i := range 4 {
		id := job.ID(fmt.Sprint(i))
		apply(Command{Submit: &job.Spec{ID: id, Stages: []job.Stage{{Tasks: 1}}}})
		for range 12 - 3*i {
			apply(Command{Note: &Note{Job: id, Events: make([]byte, 512<<10)}})
		}
		if size := len(s.Job(id).Timeline); size > maxTimelineBytes+100 {
			t.Errorf("job %d has a timeline of %d bytes", i, size)
		}
		apply(Command{Abort: &Abort{Job: id, From: job.Running}})
	}
	for i, j := range s.History {
		if kept := len(j.Timeline) > 0; kept != (i >= 2) {
			t.Errorf("job %d keeps %d bytes", i, len(j.Timeline))
		}
	}
}
