package joblog

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/quern-mr/quern/internal/job"
)

func TestLogIsBoundedAndKeepsItsEnd(t *testing.T) {
	folder, _ := Open(t.TempDir())
	w, err := folder.Append("a")
	if err != nil {
		t.Fatal(err)
	}
	for range 5 * 8 {
		fmt.Fprintf(w, "%s", make([]byte, fileBytes/8))
	}
	fmt.Fprint(w, "last words")
	w.Close()
	var log bytes.Buffer
	if err := folder.Copy(&log, "a"); err != nil {
		t.Fatal(err)
	}
	if log.Len() < fileBytes || log.Len() > 2*fileBytes || !bytes.HasSuffix(log.Bytes(), []byte("last words")) {
		t.Errorf("the log has %d bytes and ends in %q", log.Len(), log.Bytes()[log.Len()-10:])
	}
	if folder.Copy(&log, "../a") == nil {
		t.Error("a path was taken for a job id")
	}
}

func TestOldestLogsOfEndedJobsAreEvicted(t *testing.T) {
	folder, _ := Open(t.TempDir())
	for i := range totalFiles + 3 {
		if err := os.WriteFile(filepath.Join(folder.dir, fmt.Sprintf("%04d.log", i)), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := folder.Evict([]job.ID{"0001"}); err != nil {
		t.Fatal(err)
	}
	left, _ := os.ReadDir(folder.dir)
	if len(left) != totalFiles+1 || left[0].Name() != "0001.log" || left[1].Name() != "0003.log" {
		t.Errorf("%d logs are left, starting with %v", len(left), left[:2])
	}
}
