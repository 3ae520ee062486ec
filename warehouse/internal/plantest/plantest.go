// Package plantest gives tests of the planner a catalog to plan against.
package plantest

import (
	"testing"

	"github.com/quern-mr/quern/warehouse/internal/analyze"
	"github.com/quern-mr/quern/warehouse/internal/function"
	"github.com/quern-mr/quern/warehouse/internal/metastore"
	"github.com/quern-mr/quern/warehouse/internal/plan"
	"github.com/quern-mr/quern/warehouse/internal/syntax"
)

// Env returns an environment with these tables, all of whose other columns are INT:
//
//	t (a, b, s STRING), u (a, c), w (c, d)
//	daily (a), partitioned by day INT, with days 1, 2 and 3
//	hashed (a, b), in 4 buckets by a
func Env(t *testing.T, settings map[string]string) analyze.Env {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	catalog, err := metastore.OpenMemory(t.Context())
	check(err)
	t.Cleanup(func() { check(catalog.Close()) })
	if _, err := catalog.Database(t.Context(), metastore.DefaultDatabase); err != nil {
		check(catalog.CreateDatabase(t.Context(), &metastore.Database{Name: metastore.DefaultDatabase}))
	}
	for _, table := range []*metastore.Table{
		{Name: "t", Storage: metastore.Storage{Columns: append(integers("a", "b"), metastore.Column{Name: "s", Type: "string"})}},
		{Name: "u", Storage: metastore.Storage{Columns: integers("a", "c")}},
		{Name: "w", Storage: metastore.Storage{Columns: integers("c", "d")}},
		{Name: "daily", Storage: metastore.Storage{Columns: integers("a")}, PartitionKeys: integers("day")},
		{Name: "hashed", Storage: metastore.Storage{Columns: integers("a", "b"), Buckets: 4, BucketColumns: []string{"a"}}},
	} {
		table.Database, table.Kind, table.Location = metastore.DefaultDatabase, metastore.Managed, "/"+table.Name
		check(catalog.CreateTable(t.Context(), table))
	}
	days := []*metastore.Partition{{Values: []string{"1"}}, {Values: []string{"2"}}, {Values: []string{"3"}}}
	check(catalog.PutPartitions(t.Context(), metastore.DefaultDatabase, "daily", days))
	session, err := function.NewEnv(function.Session{TimeZone: "UTC"})
	check(err)
	return analyze.Env{
		Catalog: catalog, Database: metastore.DefaultDatabase, Functions: function.Builtins(), Session: session,
		Settings:          func(key string) string { return settings[key] },
		ScriptEnvironment: func() []string { return nil }, RunFirst: func(*plan.Write) {},
	}
}

func integers(names ...string) (columns []metastore.Column) {
	for _, name := range names {
		columns = append(columns, metastore.Column{Name: name, Type: "int"})
	}
	return columns
}

// Analyze plans a query, or the first target of an INSERT.
func Analyze(t *testing.T, env analyze.Env, text string) (plan.Node, error) {
	t.Helper()
	statement, err := syntax.Parse(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	insert, ok := statement.(*syntax.Insert)
	if !ok {
		return analyze.Query(t.Context(), env, statement.(*syntax.Query))
	}
	writes, err := analyze.Insert(t.Context(), env, insert)
	if err != nil {
		return nil, err
	}
	return writes[0], nil
}
