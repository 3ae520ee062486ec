package ddl

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
	"github.com/quern-mr/quern/warehouse/internal/syntax"
	"github.com/quern-mr/quern/warehouse/internal/table"
)

func (e *Env) analyze(ctx context.Context, s *syntax.Analyze) error {
	t, err := e.findStoredTable(ctx, s.Table)
	if err != nil {
		return err
	}
	for _, name := range s.Columns {
		if _, err := findColumn(t.Columns, name); err != nil {
			return err
		}
	}
	var counts map[string]string
	if !s.NoScan {
		if counts, err = e.countRows(ctx, t, s.Partition); err != nil {
			return err
		}
	}
	measure := func(location string, values []string, properties *map[string]string) error {
		files, err := table.Files(ctx, location)
		var size int64
		for _, file := range files {
			size += file.Size
		}
		*properties = merged(*properties, map[string]string{table.FilesProperty: strconv.Itoa(len(files)), table.SizeProperty: strconv.FormatInt(size, 10)})
		if count, ok := counts[table.PartitionName(t.PartitionKeys, values)]; ok {
			(*properties)[table.RowsProperty] = count
		} else if !s.NoScan {
			(*properties)[table.RowsProperty] = "0"
		}
		return err
	}
	return e.change(ctx, s.Table, func(t *metastore.Table) error {
		if len(t.PartitionKeys) == 0 && s.Partition == nil {
			if err := measure(t.Location, nil, &t.Properties); err != nil {
				return err
			}
			return e.save(ctx, t)
		}
		partitions, err := e.existingPartitions(ctx, t, s.Partition)
		if err != nil {
			return err
		}
		for _, p := range partitions {
			if err := measure(p.Location, p.Values, &p.Properties); err != nil {
				return err
			}
		}
		return e.Catalog.PutPartitions(ctx, t.Database, t.Name, partitions)
	})
}

// countRows counts in one query, by the name of the partition.
func (e *Env) countRows(ctx context.Context, t *metastore.Table, spec syntax.PartitionSpec) (map[string]string, error) {
	keys := mapped(columnNames(t.PartitionKeys), quoteName)
	selected := mapped(keys, func(key string) string {
		return fmt.Sprintf(", coalesce(cast(%s AS string), %s)", key, quoteText(table.DefaultPartition))
	})
	query := fmt.Sprintf("SELECT count(*)%s FROM %s.%s WHERE true", strings.Join(selected, ""), quoteName(t.Database), quoteName(t.Name))
	if spec != nil {
		all, err := conditions(t, spec)
		if err != nil {
			return nil, err
		}
		for _, c := range all {
			if c.value != nil {
				query += fmt.Sprintf(" AND %s = cast(%s AS %s)", keys[c.key], quoteText(c.text), c.keyType)
			}
		}
	}
	if len(keys) > 0 {
		query += " GROUP BY " + strings.Join(keys, ", ")
	}
	rows, err := e.Queries.Rows(ctx, query)
	counts := map[string]string{}
	for _, row := range rows {
		counts[table.PartitionName(t.PartitionKeys, row[1:])] = row[0]
	}
	return counts, err
}
