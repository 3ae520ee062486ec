package table

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/quern-mr/quern/internal/storage"
	"github.com/quern-mr/quern/warehouse/internal/metastore"
)

// Change is a set of new files for a table.
type Change struct {
	// Table is the definition for which the files are written.
	Table *metastore.Table
	// Directory says that Table is in no metastore, and only gives a location.
	Directory bool
	// Static holds the values of the leading partition columns. The staged folders give the rest.
	Static                 []string
	Overwrite, IfNotExists bool

	staging string
	copied  bool // the files were not written for Table's columns, so a partition keeps its own
}

// Staged is where the change's files are to be put. It does not exist at first.
func (c *Change) Staged() string { return storage.Join(c.staging, "new") }

func (c *Change) lockName() string {
	if c.Directory {
		return c.Table.Location
	}
	return c.Table.QualifiedName()
}

// Write has stage fill each change's Staged folder, and then commits all of the changes or none.
func (k *Keeper) Write(ctx context.Context, changes []*Change, stage func() error) (err error) {
	j := &journal{}
	defer func() {
		if err != nil && !errors.Is(err, errUnfinished) {
			for _, dir := range j.Staging {
				_ = Remove(ctx, dir) // it is hidden, and err says more
			}
		}
	}()
	for _, c := range changes {
		// Staging lies beside the target, since a rename cannot cross file systems.
		home := c.Table.Location
		if len(c.Static) > 0 && len(c.Static) == len(c.Table.PartitionKeys) {
			if p, err := k.Catalog.Partition(ctx, c.Table.Database, c.Table.Name, c.Static); err == nil && !storage.Within(p.Location, home) {
				home = p.Location
			}
		}
		if err := CheckNotFile(ctx, home); err != nil {
			return err
		}
		c.staging = storage.Join(home, ".staging-"+rand.Text())
		j.Locks, j.Staging = append(j.Locks, c.lockName()), append(j.Staging, c.staging)
		if err := MakeFolder(ctx, c.staging); err != nil {
			return err
		}
	}
	if err := stage(); err != nil {
		return err
	}
	unlock, err := k.Lock(ctx, j.Locks...)
	if err != nil {
		return err
	}
	defer unlock()
	p := planner{catalog: k.Catalog, journal: j, contents: map[string]map[string]bool{}}
	for _, c := range changes {
		if err := p.add(ctx, c); err != nil {
			return err
		}
	}
	return k.run(ctx, j)
}

// planner works out a commit's steps.
type planner struct {
	catalog metastore.Store
	journal *journal
	// contents holds the visible names in each folder, as they will be after the steps so far.
	contents map[string]map[string]bool
}

func (p *planner) add(ctx context.Context, c *Change) error {
	if c.Directory {
		return p.place(ctx, c, c.Staged(), c.Table.Location)
	}
	t, err := p.catalog.Table(ctx, c.Table.Database, c.Table.Name)
	if err != nil {
		return err
	}
	staged, err := Exists(ctx, c.staging)
	if err != nil {
		return err
	}
	if !staged || !reflect.DeepEqual(t.Storage, c.Table.Storage) || !slices.Equal(t.PartitionKeys, c.Table.PartitionKeys) {
		return fmt.Errorf("table %s was altered while it was being written", t.QualifiedName())
	}
	r := Record{Old: t, Table: t}
	if len(t.PartitionKeys) == 0 {
		err = p.place(ctx, c, c.Staged(), t.Location)
	} else {
		r.Partitions, err = p.addPartitions(ctx, c)
	}
	if ForgetStatistics(t.Properties) || r.Partitions != nil {
		p.journal.Records = append(p.journal.Records, r)
	}
	return err
}

func (p *planner) addPartitions(ctx context.Context, c *Change) (partitions []*metastore.Partition, err error) {
	t := c.Table
	folders, err := Folders(ctx, c.Staged(), t.PartitionKeys[len(c.Static):])
	if err != nil {
		return nil, err
	}
	for _, folder := range folders {
		partition := NewPartition(t, slices.Concat(c.Static, folder.Values))
		switch old, err := p.catalog.Partition(ctx, t.Database, t.Name, partition.Values); {
		case errors.Is(err, metastore.ErrNotFound):
		case err != nil:
			return nil, err
		case c.IfNotExists:
			continue
		case !c.Overwrite && (old.SerDe != t.SerDe || !maps.Equal(old.SerDeProperties, t.SerDeProperties)):
			return nil, fmt.Errorf("partition %s has another format than its table, so it can only be overwritten", PartitionName(t.PartitionKeys, old.Values))
		default:
			partition.Location, partition.Created = old.Location, old.Created
			if c.copied {
				partition.Columns = old.Columns
			}
			if !c.Overwrite && (old.Buckets != t.Buckets || !slices.Equal(old.BucketColumns, t.BucketColumns) || !slices.Equal(old.SortColumns, t.SortColumns)) {
				partition.Buckets, partition.BucketColumns, partition.SortColumns = 0, nil, nil
			}
		}
		if err := p.place(ctx, c, folder.Path, partition.Location); err != nil {
			return nil, err
		}
		partitions = append(partitions, partition)
	}
	return partitions, nil
}

// place moves files rather than folders, so that a location keeps its owner, mode and links.
func (p *planner) place(ctx context.Context, c *Change, from, to string) error {
	names := p.contents[to]
	if names == nil {
		if err := MakeFolder(ctx, to); err != nil {
			return err
		}
		present, err := visibleNames(ctx, to)
		if err != nil {
			return err
		}
		names = map[string]bool{}
		for _, name := range present {
			names[name] = true
		}
		p.contents[to] = names
	}
	j := p.journal
	if c.Overwrite {
		for _, name := range slices.Sorted(maps.Keys(names)) {
			j.Moves = append(j.Moves, move{storage.Join(to, name), storage.Join(c.staging, "old-"+strconv.Itoa(len(j.Moves)))})
		}
		clear(names)
	}
	staged, err := visibleNames(ctx, from)
	for _, name := range staged {
		j.Moves = append(j.Moves, move{storage.Join(from, name), storage.Join(to, claimName(names, name))})
	}
	return err
}

func visibleNames(ctx context.Context, dir string) (names []string, err error) {
	entries, err := List(ctx, dir)
	for _, entry := range entries {
		if name := storage.Base(entry.Path); !storage.Hidden(name) {
			names = append(names, name)
		}
	}
	return names, err
}

// claimName takes name, or else Hive's name for a copy of it, which keeps the bucket number and the extension.
func claimName(taken map[string]bool, name string) string {
	stem, _, _ := strings.Cut(name, ".")
	extension := name[len(stem):]
	for n := 1; taken[name]; n++ {
		name = fmt.Sprintf("%s_copy_%d%s", stem, n, extension)
	}
	taken[name] = true
	return name
}
