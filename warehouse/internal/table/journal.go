package table

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/quern-mr/quern/internal/storage"
	"github.com/quern-mr/quern/warehouse/internal/metastore"
)

const (
	journalVersion = 1
	journalSuffix  = ".journal"
)

// A journal is a commit, written down before its first step. If its process dies, the next one
// to lock any of its tables completes it. It is stored as this struct in msgpack, in a file
// that appears whole and goes once the commit is complete.
type journal struct {
	Version int
	Locks   []string
	// Moves are made in order, each to a name that is free by then. So one is done if its target exists.
	Moves   []move
	Records []Record
	Staging []string

	path string
}

type move struct{ From, To string }

// Record is what the metastore learns about one table in a commit.
type Record struct {
	// Old is the table as the metastore has it, or nil for a new one.
	Old, Table *metastore.Table
	Partitions []*metastore.Partition
	// Renamed holds the old values of the only one of Partitions, if they change.
	Renamed []string
}

// apply may be repeated: a name that has come or gone shows that it was done.
func (r Record) apply(ctx context.Context, catalog metastore.Store) (err error) {
	done := metastore.ErrNotFound
	switch {
	case r.Old == nil:
		err, done = catalog.CreateTable(ctx, r.Table), metastore.ErrExists
	case r.Renamed != nil:
		err = catalog.RenamePartition(ctx, r.Old.Database, r.Old.Name, r.Renamed, r.Partitions[0])
	default:
		err = catalog.AlterTable(ctx, r.Old.Database, r.Old.Name, r.Table, r.Partitions...)
	}
	if errors.Is(err, done) {
		return nil
	}
	return err
}

// Move renames a folder and records that, as one commit. The caller has locked the
// record's tables, and checked that its new names are free.
func (k *Keeper) Move(ctx context.Context, from, to string, r Record) error {
	j := &journal{Locks: []string{r.Table.QualifiedName()}, Records: []Record{r}}
	if r.Old != nil {
		j.Locks = append(j.Locks, r.Old.QualifiedName())
	}
	found, err := Exists(ctx, from)
	if err != nil {
		return err
	}
	if found && from != to {
		if entries, err := List(ctx, to); err != nil {
			return err
		} else if len(entries) > 0 {
			return fmt.Errorf("the folder %s already has files in it", to)
		}
		if err := errors.Join(Remove(ctx, to), MakeFolder(ctx, storage.Dir(to))); err != nil {
			return err
		}
		j.Moves = []move{{from, to}}
	}
	return k.run(ctx, j)
}

func (k *Keeper) writeJournal(ctx context.Context, j *journal) error {
	j.Version, j.path = journalVersion, filepath.Join(k.Dir, rand.Text()+journalSuffix)
	data, err := msgpack.Marshal(j)
	if err != nil {
		return err
	}
	var local storage.Local
	w, err := local.Create(ctx, j.path+".new")
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	if err = errors.Join(err, w.Close()); err == nil {
		err = os.Rename(j.path+".new", j.path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(j.path+".new"))
	}
	return local.SyncDir(ctx, k.Dir)
}

func (k *Keeper) removeJournal(ctx context.Context, j *journal) error {
	if err := os.Remove(j.path); err != nil {
		return err
	}
	return storage.Local{}.SyncDir(ctx, k.Dir)
}

// findJournal returns a journal that concerns any of the names, or nil.
func (k *Keeper) findJournal(names []string) (*journal, error) {
	entries, err := os.ReadDir(k.Dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != journalSuffix {
			continue
		}
		j := &journal{path: filepath.Join(k.Dir, entry.Name())}
		data, err := os.ReadFile(j.path)
		if errors.Is(err, fs.ErrNotExist) {
			continue // another table's commit has just ended
		} else if err == nil {
			err = msgpack.Unmarshal(data, j)
		}
		if j.Version > journalVersion {
			err = errors.New("a newer Quern wrote it: upgrade Quern")
		}
		if err != nil {
			return nil, fmt.Errorf("unfinished commit %s: %w", j.path, err)
		}
		if slices.ContainsFunc(j.Locks, func(name string) bool { return slices.Contains(names, name) }) {
			return j, nil
		}
	}
	return nil, nil
}

func (k *Keeper) recover(ctx context.Context, j *journal) error {
	unlock, err := k.lock(ctx, syscall.LOCK_EX, j.Locks)
	if err != nil {
		return err
	}
	defer unlock()
	if pending, err := Exists(ctx, j.path); !pending {
		return err
	}
	j.Records = slices.DeleteFunc(j.Records, func(r Record) bool { return r.Table.Temporary })
	if _, err = moveAll(ctx, j.Moves); err == nil {
		err = k.finish(ctx, j)
	}
	if err != nil {
		return fmt.Errorf("completing the unfinished commit %s: %w", j.path, err)
	}
	return nil
}

// run makes a commit. Once it has begun, it is not cancelled.
func (k *Keeper) run(ctx context.Context, j *journal) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	if err := k.writeJournal(ctx, j); err != nil {
		return err
	}
	done, err := moveAll(ctx, j.Moves)
	if err == nil {
		err = k.finish(ctx, j)
	} else if k.undo(ctx, j, done) == nil {
		return err
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errUnfinished, err)
	}
	return nil
}

var errUnfinished = errors.New("the write is decided, and the next use of the table will complete it")

func (k *Keeper) undo(ctx context.Context, j *journal, done int) error {
	var back []move
	for _, m := range slices.Backward(j.Moves[:done]) {
		back = append(back, move{m.To, m.From})
	}
	if _, err := moveAll(ctx, back); err != nil {
		return err
	}
	return k.removeJournal(ctx, j)
}

func (k *Keeper) finish(ctx context.Context, j *journal) error {
	for _, r := range j.Records {
		if err := r.apply(ctx, k.Catalog); err != nil {
			return err
		}
	}
	if err := k.removeJournal(ctx, j); err != nil {
		return err
	}
	for _, dir := range j.Staging {
		_ = Remove(ctx, dir) // it is hidden, and the commit has happened
	}
	return nil
}

// moveAll makes the moves that are not yet done, durably, and returns how many are.
func moveAll(ctx context.Context, moves []move) (done int, err error) {
	changed := map[string]storage.FS{}
	for i, m := range moves {
		fsys, err := storage.For(m.To)
		if err != nil {
			return i, err
		}
		moved, err := Exists(ctx, m.To)
		if err == nil && !moved {
			err = fsys.Rename(ctx, m.From, m.To)
		}
		if err != nil {
			return i, err
		}
		changed[storage.Dir(m.To)] = fsys
	}
	for dir, fsys := range changed {
		err = errors.Join(err, fsys.SyncDir(ctx, dir))
	}
	return len(moves), err
}
