package mapreduce_test

import (
	"context"
	"errors"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	mr "github.com/quern-mr/quern/mapreduce"
	"github.com/quern-mr/quern/mapreduce/mrtest"
)

// fails checks that a job ends with an error that has all the given texts, and publishes nothing.
func fails(t *testing.T, define func(*mr.Job) error, args []string, texts ...string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out")
	_, err := mr.Run(t.Context(), define, append([]string{"--output", out}, args...)...)
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%v: want an error with %q, got %v", args, text, err)
		}
	}
	if left, _ := os.ReadDir(out); len(left) > 0 {
		t.Errorf("%v: a failed job left %v", args, left)
	}
}

func picky(_ *mr.Task, _ int64, line []byte, emit func([]byte, int)) error {
	switch string(line) {
	case "panic":
		panic("out of flour")
	case "error":
		return errors.New("out of grain")
	}
	emit(line, 1)
	return nil
}

func copyLines(job *mr.Job) error {
	mr.WriteText(mr.Map(mr.ReadLines(job, job.Input()...), picky), job.Output())
	return nil
}

func TestFaultsInUserCodeAreLocated(t *testing.T) {
	for line, message := range map[string]string{"panic": "panic: out of flour", "error": "out of grain"} {
		input := mrtest.File(t, "fine\n"+line+"\n")
		fails(t, copyLines, []string{"--input", input}, message, "offset 5 of "+input, "_test.picky", "failure_test.go:")
	}
	fails(t, func(job *mr.Job) error {
		mr.Reduce(rows(job, 1, func(int) (string, int) { return "rye", 1 }), func(_ *mr.Task, _ string, values iter.Seq[int], _ func(int, int)) error {
			_, _ = slices.Collect(values), slices.Collect(values)
			return nil
		})
		return nil
	}, nil, "read only once", "at the key rye")
}

func TestRecoveringDoesNotHideADownstreamFailure(t *testing.T) {
	fails(t, func(job *mr.Job) error {
		careless := mr.Generate(job, 1, func(_ *mr.Task, _, _ int64, emit func(int64, []byte)) error {
			defer func() { _ = recover() }()
			emit(0, []byte("error"))
			return nil
		})
		mr.WriteText(mr.Map(careless, picky), job.Output())
		return nil
	}, nil, "out of grain")
}

func TestBadCommandLines(t *testing.T) {
	input := mrtest.File(t, "a\n")
	for want, args := range map[string][]string{
		"--input is required":       nil,
		"nowhere":                   {"--input", filepath.Join(t.TempDir(), "nowhere")},
		"--overwrite":               {"--input", input, "--output", filepath.Dir(mrtest.File(t, ""))},
		input:                       {"--input", input, "--output", filepath.Dir(input), "--overwrite"},
		"unexpected argument":       {"--input", input, input},
		"not defined: -reducer":     {"--reducer=2"},
		"--reducers must be":        {"--reducers=-1"},
		"is not a size":             {"--memory=lots"},
		"--memory 512 is too":       {"--memory=512"},
		"auto, lz4 or none":         {"--shuffle-compression=zip"},
		"--detach needs --cluster":  {"--input", input, "--detach"},
		"--task-timeout DURATION  ": {"--help"},
	} {
		fails(t, copyLines, args, want)
	}
}

func TestBadJobs(t *testing.T) {
	torn := mrtest.File(t, "12345")
	ints := func(job *mr.Job) mr.Dataset[int, int] { return rows(job, 1, func(int) (int, int) { return 0, 0 }) }
	for want, describe := range map[string]func(*mr.Job){
		"no steps":                        func(*mr.Job) {},
		"Sort: func() cannot be a value":  func(job *mr.Job) { mr.Sort(rows(job, 1, func(int) (int, func()) { return 0, nil })) },
		"needs a func(int, int) int":      func(job *mr.Job) { mr.Aggregate(ints(job), add, mr.PartitionBy(func(string, int) int { return 0 })) },
		"chose partition 9":               func(job *mr.Job) { mr.Aggregate(ints(job), add, mr.PartitionBy(func(int, int) int { return 9 })) },
		"Partitions must be":              func(job *mr.Job) { mr.Sort(ints(job), mr.Partitions(0)) },
		"twice":                           func(job *mr.Job) { mr.WriteText(ints(job), job.Output()); mr.WriteText(ints(job), job.Output()+"/") },
		"Job.Flags must be called before": func(job *mr.Job) { ints(job); job.Flags() },
		torn + ": bad record at byte 4":   func(job *mr.Job) { mr.WriteRaw(mr.Sort(mr.ReadFixed(job, 1, 1, torn), mr.Partitions(2)), job.Output()) },
	} {
		fails(t, func(job *mr.Job) error { describe(job); return nil }, nil, want)
	}
}

func TestAFailedOverwriteKeepsTheOldOutput(t *testing.T) {
	old := mrtest.Run(t, copyLines, "--input", mrtest.File(t, "old\n"))
	for _, c := range [][2]string{{"error", "old\t1\n"}, {"new", "new\t1\n"}} {
		_, err := mr.Run(t.Context(), copyLines, "--input", mrtest.File(t, c[0]), "--output", old.Dir, "--overwrite")
		if got, _ := os.ReadFile(old.Dir + "/part-00000"); string(got) != c[1] || (err != nil) != (c[0] == "error") {
			t.Errorf("after %q the output is %q, with the error %v", c[0], got, err)
		}
	}
}

func TestCancellingStopsAnEndlessTask(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	_, err := mr.Run(ctx, func(job *mr.Job) error {
		mr.Generate(job, 1, func(task *mr.Task, _, _ int64, emit func(int, int)) error {
			task.Cleanup(func() { close(stopped) })
			for cancel(); ; {
				emit(1, 1)
			}
		})
		return nil
	})
	if <-stopped; err == nil {
		t.Error("a cancelled job succeeded")
	}
}
