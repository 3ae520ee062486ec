package warehouse_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quern-mr/quern/warehouse"
)

func serveMetastore(t *testing.T, dir string) *warehouse.MetastoreServer {
	server, err := open(t, warehouse.Options{Dir: dir}).ListenMetastore(warehouse.MetastoreServerOptions{Listen: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- server.Serve(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return server
}

func TestRemoteAndEmbeddedUsersShareAWarehouse(t *testing.T) {
	dir := t.TempDir()
	server := serveMetastore(t, dir)
	options := warehouse.Options{Dir: t.TempDir(), MetastorePasswordFile: server.PasswordFile,
		Settings: map[string]string{"hive.metastore.uris": "thrift://" + server.Addr}}
	remote, embedded := open(t, options).NewSession(), open(t, warehouse.Options{Dir: dir}).NewSession()
	defer remote.Close()
	defer embedded.Close()
	for _, statement := range []string{
		"CREATE DATABASE d", "CREATE TABLE t (n int) PARTITIONED BY (p string)", "INSERT INTO t VALUES (1, 'a/b'), (2, NULL), (4, 'c')",
		"INSERT INTO t VALUES (8, 'a/b')", "ALTER TABLE t PARTITION (p = 'a/b') RENAME TO PARTITION (p = 'e')", "ALTER TABLE t DROP PARTITION (p = 'c')",
		"ALTER TABLE t RENAME TO d.u", "USE d", "CREATE VIEW default.v AS SELECT p, sum(n) AS n FROM u GROUP BY p",
	} {
		expect(t, remote, statement, "")
	}
	for _, s := range []*warehouse.Session{remote, embedded} {
		expect(t, s, "SELECT * FROM default.v ORDER BY n", "__HIVE_DEFAULT_PARTITION__|2\ne|9")
	}
	if files, _ := filepath.Glob(filepath.Join(dir, "d.db", "u", "p=e", "0*")); len(files) != 2 {
		t.Errorf("the partition has the files %v", files)
	}
	expect(t, remote, "SET hive.metastore.uris=thrift://other", "error: cannot change its metastore")
	t.Setenv("QUERN_METASTORE", "postgres://u:secret@host/db")
	expect(t, remote, "SET env:QUERN_METASTORE", "env:QUERN_METASTORE is undefined")

	// Another machine may have a folder of the same path, but not its locks.
	commits, _ := filepath.Glob(filepath.Join(dir, ".quern", "commits-*"))
	if len(commits) != 1 || os.RemoveAll(commits[0]) != nil {
		t.Fatalf("the locks are in %v", commits)
	}
	if _, err := warehouse.Open(t.Context(), options); err == nil || !strings.Contains(err.Error(), "must share its warehouse folder") {
		t.Errorf("got %v", err)
	}
}
