package warehouse_test

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/quern-mr/quern/warehouse"
)

// testdata/v1/warehouse is frozen: every later release must open it. It was made as /tmp/sample, with a metastore
// of version 2, whose rows are the same in PostgreSQL and MySQL. answers.txt reads all of it, and then changes it.
func TestStoredWarehouseOpensWhole(t *testing.T) {
	dir := t.TempDir()
	script, err := os.ReadFile("testdata/v1/answers.txt")
	if err := errors.Join(err, os.CopyFS(dir, os.DirFS("testdata/v1/warehouse"))); err != nil {
		t.Fatal(err)
	}
	s := open(t, warehouse.Options{Dir: dir}).NewSession()
	defer s.Close()
	local := regexp.MustCompile(`\w+ \w+ \d+ [\d:]+ UTC \d+`).ReplaceAllStringFunc(string(script), func(text string) string {
		created, _ := time.Parse(time.UnixDate, text)
		return created.Local().Format(time.UnixDate)
	})
	expectScript(t, s, strings.ReplaceAll(local, "/tmp/sample", dir))
}
