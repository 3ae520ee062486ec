package main

import (
	"errors"
	"io"
	"strings"
	"testing"
)

func TestSQLOptions(t *testing.T) {
	t.Setenv("QUERN_CLUSTER", "")
	t.Setenv("QUERN_WAREHOUSE", t.TempDir())
	for _, c := range []struct {
		args   []string
		code   int
		stdout string
	}{
		{[]string{"--hivevar", "a=1,2", "-d", "b=x=y", "--hiveconf", "c=3", "-e", "SELECT '${a} ${hivevar:b} ${hiveconf:c}'"}, 0, "1,2 x=y 3\n"},
		{[]string{"-hiveconf", "c=3", "-hivevar", "a=1", "-e", "SELECT ${a}${c}"}, 0, "13\n"},
		{[]string{"--hiveconf", "novalue"}, exitBadVariable, ""},
		{[]string{"--hivevar"}, exitBadVariable, ""},
		{[]string{"--format", "xml"}, exitBadOption, ""},
		{[]string{"-e", "SELECT 1", "-f", "script"}, exitBadOption, ""},
		{[]string{"-e", "SELECT 1; SELECT x; SELECT 2"}, exitFailedStatement, "1\n"},
		{[]string{"--database", "missing", "-e", "SELECT 1"}, exitFailedStatement, ""},
	} {
		var stdout strings.Builder
		root := rootCommand()
		root.SetArgs(withHiveSpellings(append([]string{"sql"}, c.args...)))
		root.SetOut(&stdout)
		root.SetErr(io.Discard)
		err := root.ExecuteContext(t.Context())
		if exit, _ := errors.AsType[exitError](err); exit.code != c.code || (err == nil) != (c.code == 0) || stdout.String() != c.stdout {
			t.Errorf("%q: got %q, code %d, %v", c.args, stdout.String(), exit.code, err)
		}
	}
}
