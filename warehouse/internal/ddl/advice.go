package ddl

import (
	"context"
	"fmt"
	"slices"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
	"github.com/quern-mr/quern/warehouse/internal/syntax"
)

// Keys and SKEWED BY change no answer. They are checked, and kept in these table properties.
const (
	skewProperty     = "skewed"
	constraintPrefix = "constraint."
)

func (e *Env) addAdvice(ctx context.Context, t *metastore.Table, advice syntax.Advice) error {
	key := skewProperty
	if advice.Name != "" {
		if key = constraintPrefix + advice.Name; t.Properties[key] != "" {
			return syntax.Errorf(advice, "constraint %s %s", advice.Name, metastore.ErrExists)
		}
	}
	err := checkColumnList(allColumns(t), advice.Columns)
	if err == nil && advice.ParentColumns != nil {
		err = e.checkParent(ctx, t, advice)
	}
	if err != nil {
		return syntax.Errorf(advice, "%w", err)
	}
	t.Properties = merged(t.Properties, map[string]string{key: advice.Text})
	return nil
}

func (e *Env) checkParent(ctx context.Context, t *metastore.Table, key syntax.Advice) (err error) {
	if len(key.ParentColumns) != len(key.Columns) {
		return fmt.Errorf("the key has %d columns, but refers to %d", len(key.Columns), len(key.ParentColumns))
	}
	if e.databaseOr(key.Parent.Database) != t.Database || key.Parent.Name != t.Name {
		if t, err = e.findStoredTable(ctx, key.Parent); err != nil {
			return err
		}
	}
	return checkColumnList(allColumns(t), key.ParentColumns)
}

func checkColumnList(columns []metastore.Column, names []string) error {
	for i, name := range names {
		if _, err := findColumn(columns, name); err != nil {
			return err
		}
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("column %q is listed twice", name)
		}
	}
	return nil
}
