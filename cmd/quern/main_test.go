package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quern-mr/quern/internal/job"
)

func TestMistakesAreNamed(t *testing.T) {
	t.Setenv("QUERN_CLUSTER", "")
	t.Chdir(t.TempDir())
	if err := os.WriteFile("notes.txt", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]string{
		"cluster upp":                              `unknown command "upp"`,
		"cluster up":                               `"dir" not set`,
		"cluster up --dir c --coordinators 2":      "1, 3 or 5",
		"cluster up --dir c --workers 0":           "--workers must be at least 1",
		"cluster up --dir c --memory lots":         "not a size",
		"cluster up --dir c --memory 1MiB":         "at least 16MiB",
		"cluster down --dir .":                     "not made by quern cluster up",
		"cluster init --dir c":                     "give --coordinator",
		"cluster init --dir c --coordinator h:1":   "not ID=HOST:PORT",
		"cluster init --dir c --coordinator c1=h":  "not HOST:PORT",
		"cluster status":                           "--cluster or QUERN_CLUSTER",
		"job list --cluster .":                     "not a cluster folder",
		"job wait --cluster .":                     "usage: quern job wait JOB",
		"worker --cluster . --id w --data d --x 1": "see quern worker --help",
		"new .":            "not empty",
		"submit --input a": "name the job first",
		"submit absent":    "does not exist",
		"submit notes.txt": "not a Go package folder, an executable or a .so",
	} {
		root := rootCommand()
		root.SetArgs(strings.Fields(args))
		root.SetOut(io.Discard)
		if err := root.ExecuteContext(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("quern %s: got %v, want %q", args, err, want)
		}
	}
	if left, _ := filepath.Glob("*"); len(left) != 1 {
		t.Errorf("the refused commands left %q", left)
	}
}

func TestNodeTable(t *testing.T) {
	var table strings.Builder
	err := printNodes(&table, []job.Node{
		{ID: "c1", Role: job.Coordinator, Leader: true, Alive: true, Addr: "a:1", PID: 7},
		{ID: "c2", Role: job.Coordinator, Addr: "b:1"},
		{ID: "w1", Role: job.Worker, Alive: true, Addr: "c:1", PID: 8, Slots: 4, Running: 1, Memory: 2 << 30, Condition: "draining"},
	})
	want := `ID  ROLE         STATE     ADDRESS  PID  TASKS  MEMORY
c1  coordinator  leader    a:1      7    -      -
c2  coordinator  down      b:1      -    -      -
w1  worker       draining  c:1      8    1/4    2GiB
`
	if err != nil || table.String() != want {
		t.Errorf("got %v:\n%s", err, table.String())
	}
}
