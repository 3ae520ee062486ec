package quern

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestImportsPointOneWay(t *testing.T) {
	// Packages of this module are named with a leading slash.
	list := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, "./...")
	text, err := list.Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	lines := strings.ReplaceAll(string(text), "github.com/quern-mr/quern/", "/")
	for _, rule := range []struct{ why, from, never string }{
		{"the engine knows no warehouse", `^/(coordinator|worker|shuffle|rpc|mapreduce|internal|examples)\b`, `^/warehouse`},
		{"the shuffle knows no jobs and no network", `^/shuffle`, `^/(coordinator|worker|rpc|mapreduce|internal)\b|^net$`},
		{"rpc knows nothing of what it carries", `^/rpc`, `^/`},
		{"jobs are plain data", `^/internal/job$`, `^/`},
		{"a coordinator never touches users' data or code", `^/coordinator`, `^/(worker|shuffle|mapreduce|internal/(storage|format|task))\b`},
		{"the scheduler has no I/O", `^/coordinator/internal/`, `^/internal/(node|blob|membership)$|hashicorp/raft`},
		{"a worker knows its leader only by the protocol", `^/worker`, `^/(coordinator|mapreduce)\b`},
		{"job programs stay small", `^/mapreduce$|^/examples/`, `^/internal/(dashboard|monitor|web)$|prometheus|sqlite|pgx|mysql|apache/thrift|cobra`},
	} {
		from, never, checked := regexp.MustCompile(rule.from), regexp.MustCompile(rule.never), 0
		for line := range strings.Lines(lines) {
			packages := strings.Fields(line)
			if !from.MatchString(packages[0]) {
				continue
			}
			checked++
			for _, dependency := range packages[1:] {
				if never.MatchString(dependency) {
					t.Errorf("%s depends on %s, but %s", packages[0], dependency, rule.why)
				}
			}
		}
		if checked == 0 {
			t.Errorf("no package matches %s", rule.from)
		}
	}
}
