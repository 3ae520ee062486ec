package table

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type fixture struct {
	*Keeper
	t     *testing.T
	table *metastore.Table
}

func newFixture(t *testing.T) fixture {
	catalog, err := metastore.OpenMemory(t.Context())
	must(t, err)
	t.Cleanup(func() { catalog.Close() })
	table := &metastore.Table{Database: "d", Name: "t", PartitionKeys: []metastore.Column{{Name: "p"}}, Storage: metastore.Storage{Location: t.TempDir()}}
	must(t, catalog.CreateDatabase(t.Context(), &metastore.Database{Name: "d"}))
	must(t, catalog.CreateTable(t.Context(), table))
	return fixture{&Keeper{Dir: t.TempDir(), Catalog: catalog}, t, table}
}

func stage(c *Change, text string, values ...string) (err error) {
	for _, value := range values {
		dir := filepath.Join(c.Staged(), PartitionName(c.Table.PartitionKeys, []string{value}))
		err = errors.Join(err, os.MkdirAll(dir, 0o777), os.WriteFile(filepath.Join(dir, "000000_0.gz"), []byte(text), 0o666))
	}
	return err
}

func (f fixture) write(ctx context.Context, overwrite bool, text string, values ...string) error {
	c := &Change{Table: f.table, Overwrite: overwrite}
	return f.Write(ctx, []*Change{c}, func() error { return stage(c, text, values...) })
}

// expect reads the table as a query would.
func (f fixture) expect(want string) {
	f.t.Helper()
	ctx, reader := f.t.Context(), f.NewReader()
	defer reader.Release()
	_, err := reader.Table(ctx, "d", "t")
	must(f.t, err)
	partitions, err := reader.Partitions(ctx, "d", "t")
	must(f.t, err)
	var got []string
	for _, p := range partitions {
		files, err := Files(ctx, p.Location)
		must(f.t, err)
		for _, file := range files {
			text, err := os.ReadFile(file.Path)
			must(f.t, err)
			got = append(got, p.Values[0]+":"+string(text))
		}
	}
	if slices.Sort(got); strings.Join(got, " ") != want {
		f.t.Errorf("the table holds %q, want %q", got, want)
	}
	if left, _ := filepath.Glob(filepath.Join(f.table.Location, ".*")); left != nil {
		f.t.Errorf("left behind: %v", left)
	}
}

func TestPartitionName(t *testing.T) {
	got := PartitionName([]metastore.Column{{Name: "a"}, {Name: "b"}}, []string{"../x y+%:é\n", ""})
	if want := "a=..%2Fx y+%25%3Aé%0A/b=" + DefaultPartition; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestConcurrentAppendsAllLand(t *testing.T) {
	f := newFixture(t)
	var group sync.WaitGroup
	for i := range 4 {
		group.Go(func() {
			if err := f.write(t.Context(), false, fmt.Sprint(i), "a/b"); err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	f.expect("a/b:0 a/b:1 a/b:2 a/b:3")
}

func TestFailedStagingChangesNothing(t *testing.T) {
	f := newFixture(t)
	must(t, f.write(t.Context(), true, "old", "a"))
	c, failure := &Change{Table: f.table, Overwrite: true}, errors.New("task failed")
	if err := f.Write(t.Context(), []*Change{c}, func() error { return errors.Join(stage(c, "new", "a"), failure) }); !errors.Is(err, failure) {
		t.Fatalf("got %v", err)
	}
	f.expect("a:old")
}

func TestCommitWaitsForReaders(t *testing.T) {
	f := newFixture(t)
	reader := f.NewReader()
	_, err := reader.Table(t.Context(), "d", "t")
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := f.write(ctx, true, "early", "a"); err == nil {
		t.Fatal("a commit passed a reader")
	}
	reader.Release()
	must(t, f.write(t.Context(), false, "late", "a"))
	f.expect("a:late")
}

// interrupted plans an overwrite of one old and one new partition, without running it.
func interrupted(t *testing.T) (fixture, *journal) {
	f := newFixture(t)
	must(t, f.write(t.Context(), true, "old", "a", "c"))
	c := &Change{Table: f.table, Overwrite: true, staging: filepath.Join(f.table.Location, ".staging")}
	must(t, stage(c, "new", "a", "b"))
	j := &journal{Locks: []string{c.lockName()}, Staging: []string{c.staging}}
	p := planner{f.Catalog, j, map[string]map[string]bool{}}
	must(t, p.add(t.Context(), c))
	return f, j
}

func TestCrashAfterAnyStepIsCompleted(t *testing.T) {
	for steps, total := 0, 0; steps <= total; steps++ {
		f, j := interrupted(t)
		total = len(j.Moves)
		must(t, f.writeJournal(t.Context(), j))
		_, err := moveAll(t.Context(), j.Moves[:steps])
		must(t, err)
		f.expect("a:new b:new c:old")
	}
}

func TestFailedMoveIsUndone(t *testing.T) {
	f, j := interrupted(t)
	must(t, os.Remove(j.Moves[len(j.Moves)-1].From))
	if err := f.run(t.Context(), j); !errors.Is(err, os.ErrNotExist) || errors.Is(err, errUnfinished) {
		t.Fatalf("got %v", err)
	}
	must(t, os.RemoveAll(j.Staging[0]))
	f.expect("a:old c:old")
}

func TestCrashedRenameIsCompletedUnderEitherName(t *testing.T) {
	for _, name := range []string{"t", "u"} {
		f := newFixture(t)
		renamed := *f.table
		renamed.Name, renamed.Location = "u", filepath.Join(t.TempDir(), "u")
		j := &journal{Locks: []string{"d.t", "d.u"}, Moves: []move{{f.table.Location, renamed.Location}}, Records: []Record{{Old: f.table, Table: &renamed}}}
		must(t, f.writeJournal(t.Context(), j))
		reader := f.NewReader()
		_, err := reader.Table(t.Context(), "d", name)
		reader.Release()
		if moved, _ := Exists(t.Context(), renamed.Location); !moved || errors.Is(err, metastore.ErrNotFound) != (name == "t") {
			t.Errorf("%s: moved is %v, and the error %v", name, moved, err)
		}
	}
}
