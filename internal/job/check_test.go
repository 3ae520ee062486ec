package job

import (
	"strings"
	"testing"
)

func TestCheckNamesWhatIsWrong(t *testing.T) {
	for want, damage := range map[string]func(*Spec){
		"":                   func(*Spec) {},
		"is not a job id":    func(s *Spec) { s.ID = "a/../b" },
		"has 0 stages":       func(s *Spec) { s.Stages = nil },
		"too small":          func(s *Spec) { s.Memory = 1 << 20 },
		"2000000 in all":     func(s *Spec) { s.Stages[0].Tasks = MaxTasks },
		"has 0 partitions":   func(s *Spec) { s.Stages[0].Shuffles[0].Partitions = 0 },
		"no earlier stage":   func(s *Spec) { s.Stages[1].Inputs[0].Stage = 1 },
		"reads 3 partitions": func(s *Spec) { s.Stages[1].Tasks = 4 },
	} {
		spec := &Spec{ID: "a-1", Stages: []Stage{{Tasks: 2, Shuffles: []Shuffle{{Partitions: 3}}}, {Tasks: 3, Inputs: []Input{{}}}}}
		damage(spec)
		if err := spec.Check(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSmallBudgetRunsFewerTasksAtOnce(t *testing.T) {
	spec := &Spec{Memory: 40 << 20}
	if each, atOnce := spec.TaskMemory(1<<30, 8); each != 20<<20 || atOnce != 2 {
		t.Errorf("%d tasks get %d bytes each", atOnce, each)
	}
}
