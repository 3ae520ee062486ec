package shell

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/quern-mr/quern/warehouse"
)

func newShell(t *testing.T, options Options) (s *Shell, stdout, stderr *strings.Builder) {
	w, err := warehouse.Open(t.Context(), warehouse.Options{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	session := w.NewSession()
	t.Cleanup(func() { session.Close(); w.Close() })
	stdout, stderr = new(strings.Builder), new(strings.Builder)
	options.Stdout, options.Stderr = stdout, stderr
	return New(session, options), stdout, stderr
}

func TestFormats(t *testing.T) {
	const script = `SET hive.cli.print.header=true; SET hive.cli.print.escape.crlf=true;
		SELECT 'a,"\n' s, '' e, cast(NULL AS int) n, array(1) a`
	for format, want := range map[Format]string{
		"tsv":  "s\te\tn\ta\na,\"\\n\t\tNULL\t[1]\n",
		"csv":  "s,e,n,a\n\"a,\"\"\n\",\"\",,[1]\n",
		"json": `{"s":"a,\"\n","e":"","n":null,"a":[1]}` + "\n",
		"table": `+-------+---+------+-----+
| s     | e | n    | a   |
+-------+---+------+-----+
| a,"\n |   | NULL | [1] |
+-------+---+------+-----+
`,
	} {
		s, stdout, stderr := newShell(t, Options{Format: format})
		if err := s.Run(t.Context(), "", strings.NewReader(script)); err != nil || stdout.String() != want {
			t.Errorf("%s: got %q, %v, want %q", format, stdout, err, want)
		}
		if !regexp.MustCompile(`^Time taken: [\d.]+ seconds, Fetched: 1 row\(s\)\n$`).MatchString(stderr.String()) {
			t.Errorf("%s: stderr is %q", format, stderr)
		}
	}
}

func TestUsersTextCannotSteerATerminal(t *testing.T) {
	const steering = "\x1b[2J\u009b\u202e"
	script := "SET hive.cli.print.header=true; SET hive.cli.errors.ignore=true; SELECT '" + steering + "' AS `" + steering + "`; USE `" + steering + "`"
	for _, format := range []Format{"tsv", "csv", "json", "table"} {
		s, stdout, stderr := newShell(t, Options{Format: format, Verbose: true})
		s.toTerminal = true
		err := s.Run(t.Context(), "", strings.NewReader(script))
		if shown := stdout.String() + stderr.String(); err != nil || strings.ContainsAny(shown, "\x1b\u009b\u202e") || strings.Count(stdout.String(), `\u202e`) != 2 {
			t.Errorf("%s: got %q, %v", format, shown, err)
		}
	}
	s, piped, _ := newShell(t, Options{})
	if err := s.Run(t.Context(), "", strings.NewReader("SELECT '"+steering+"'")); err != nil || piped.String() != steering+"\n" {
		t.Errorf("a pipe got %q, %v", piped, err)
	}
}

func TestScriptStopsAtItsFirstErrorAndSaysWhere(t *testing.T) {
	path := filepath.Join(t.TempDir(), "inner.sql")
	if err := os.WriteFile(path, []byte("\ufeffSELECT ';';\r\n-- it's\r\nSELECT 2; SELECT +;\r\nSELECT 3;"), 0o666); err != nil {
		t.Fatal(err)
	}
	s, stdout, _ := newShell(t, Options{Silent: true})
	err := s.Run(t.Context(), "outer.sql", strings.NewReader("SOURCE "+path+"; SELECT 4"))
	if err == nil || !strings.HasPrefix(err.Error(), path+": line 3:19: ") || stdout.String() != ";\n2\n" {
		t.Errorf("got %q, %v", stdout, err)
	}
	if err := os.WriteFile(path, []byte("SOURCE "+path), 0o666); err != nil {
		t.Fatal(err)
	}
	if err := s.RunFile(t.Context(), path); err == nil || !strings.Contains(err.Error(), "nested") {
		t.Errorf("a script that reads itself: %v", err)
	}
	if err := s.Run(t.Context(), "", strings.NewReader("SELECT -- caf\xe9\n1;\nSELECT 'caf\xe9'")); err == nil || !strings.HasPrefix(err.Error(), "line 3:1: this statement is not in UTF-8") {
		t.Errorf("a script in Latin-1: %v", err)
	}
	if err := s.Run(t.Context(), "", strings.NewReader("quit; nonsense")); !errors.Is(err, ErrQuit) {
		t.Errorf("quit: %v", err)
	}
}

func TestCompletion(t *testing.T) {
	s, _, _ := newShell(t, Options{})
	if err := s.Run(t.Context(), "", strings.NewReader("CREATE TABLE zebra (zest INT); CREATE TABLE other (zero INT)")); err != nil {
		t.Fatal(err)
	}
	head, matches, tail := s.complete(t.Context(), "select ze from zebra", 9)
	if head != "select " || tail != " from zebra" || !slices.Equal(matches, []string{"zebra", "zest"}) {
		t.Errorf("got %q %q %q", head, matches, tail)
	}
}
