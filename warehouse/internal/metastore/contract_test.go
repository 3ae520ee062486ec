package metastore

import (
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func expectError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// testContract checks what every Store promises, on an empty one.
func testContract(t *testing.T, s Store, temporary bool) {
	ctx := t.Context()
	expect := func(want any) func(any, error) {
		return func(got any, err error) {
			t.Helper()
			if err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, %v, want %+v", got, err, want)
			}
		}
	}
	const name = `t'; DROP TABLE tbls; --`
	table := &Table{Database: "d", Name: name, Temporary: temporary, Storage: Storage{
		Columns: []Column{{"a", "int", "é"}}, SerDeProperties: map[string]string{"field.delim": "\x01", "mapkey.delim": "\xfe"}}}
	expectError(t, s.CreateTable(ctx, table), ErrNotFound)
	expectError(t, s.CreateDatabase(ctx, &Database{Name: "d"}), nil)
	expectError(t, s.CreateDatabase(ctx, &Database{Name: "d"}), ErrExists)
	expectError(t, s.AlterDatabase(ctx, &Database{Name: "d", Owner: "o"}), nil)
	expect(&Database{Name: "d", Owner: "o"})(s.Database(ctx, "d"))
	expectError(t, s.CreateTable(ctx, table), nil)
	expectError(t, s.CreateTable(ctx, table), ErrExists)
	expect(table)(s.Table(ctx, "d", name))

	first, second := &Partition{Values: []string{"a", "z"}}, &Partition{Values: []string{"a b", "\xff"}}
	expectError(t, s.PutPartitions(ctx, "d", name, []*Partition{second, first, first}), nil)
	expect([]*Partition{first, second})(s.Partitions(ctx, "d", name))

	other := &Table{Database: "d", Name: "other", Temporary: temporary}
	expectError(t, s.CreateTable(ctx, other), nil)
	expectError(t, s.AlterTable(ctx, "d", name, other), ErrExists)
	table.Name, first.Location = "u", "/moved"
	expectError(t, s.AlterTable(ctx, "d", name, table, first), nil)
	expect([]string{"other", "u"})(s.Tables(ctx, "d"))
	expect(first)(s.Partition(ctx, "d", "u", first.Values))
	expectError(t, s.RenamePartition(ctx, "d", "u", first.Values, second), ErrExists)
	third := &Partition{Values: []string{"c", "c"}}
	expectError(t, s.RenamePartition(ctx, "d", "u", second.Values, third), nil)
	expect([]*Partition{first, third})(s.Partitions(ctx, "d", "u"))
	expectError(t, s.DropPartitions(ctx, "d", "u", [][]string{first.Values}), nil)
	_, err := s.Partition(ctx, "d", "u", first.Values)
	expectError(t, err, ErrNotFound)

	expectError(t, s.DropTable(ctx, "d", "other"), nil)
	expectError(t, s.DropTable(ctx, "d", "u"), nil)
	expectError(t, s.DropTable(ctx, "d", "u"), ErrNotFound)
	table.Temporary = false
	expectError(t, s.CreateTable(ctx, table), nil)
	expect([]*Partition{})(s.Partitions(ctx, "d", "u"))
	expectError(t, s.DropDatabase(ctx, "d"), ErrNotEmpty)
	expectError(t, s.DropTable(ctx, "d", "u"), nil)
	expectError(t, s.DropDatabase(ctx, "d"), nil)
	expect([]string(nil))(s.Databases(ctx))
	expectError(t, s.Close(), nil)
}

func open(t *testing.T) Store {
	s, err := OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "odd ?#% name.db"))
	expectError(t, err, nil)
	t.Cleanup(func() { s.Close() })
	return s
}

func TestSQLiteContract(t *testing.T)  { testContract(t, open(t), false) }
func TestOverlayContract(t *testing.T) { testContract(t, &Overlay{Store: open(t)}, true) }

func TestConcurrentOpenersAgreeOnOneWinner(t *testing.T) {
	path := filepath.Join(t.TempDir(), "m.db")
	var winners atomic.Int32
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			s, err := OpenSQLite(t.Context(), path)
			if err == nil {
				defer s.Close()
				err = s.CreateDatabase(t.Context(), &Database{Name: "d"})
			}
			if err == nil {
				winners.Add(1)
			} else if !errors.Is(err, ErrExists) {
				t.Error(err)
			}
		})
	}
	if group.Wait(); winners.Load() != 1 {
		t.Errorf("%d openers created the database", winners.Load())
	}
}

func TestNewerVersionIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "m.db")
	db, err := sql.Open("sqlite", path)
	expectError(t, err, nil)
	_, err = db.Exec(fmt.Sprint("PRAGMA user_version = ", schemaVersion+1))
	expectError(t, errors.Join(err, db.Close()), nil)
	if _, err := OpenSQLite(t.Context(), path); err == nil || !strings.Contains(err.Error(), "upgrade Quern") {
		t.Errorf("got %v", err)
	}
}
