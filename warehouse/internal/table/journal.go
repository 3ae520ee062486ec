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
	Records []record
	Staging []string

	path string
}

type move struct{ From, To string }

// record is what the metastore learns about one table.
type record struct {
	Table      *metastore.Table
	Partitions []*metastore.Partition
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
	j.Records = slices.DeleteFunc(j.Records, func(r record) bool { return r.Table.Temporary })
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
		if err := k.Catalog.AlterTable(ctx, r.Table.Database, r.Table.Name, r.Table, r.Partitions...); err != nil {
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
