package metastore_test

import (
	"database/sql"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
	"github.com/quern-mr/quern/warehouse/internal/metastore/storetest"
)

func TestSQLiteContract(t *testing.T) {
	path := filepath.Join(t.TempDir(), "odd ?#% name.db")
	storetest.Run(t, func() (metastore.Store, error) { return metastore.OpenSQLite(t.Context(), path) })
}

func TestOverlayContract(t *testing.T) {
	shared, err := metastore.OpenMemory(t.Context())
	storetest.Expect(t, err, nil)
	overlay := &metastore.Overlay{Store: shared}
	storetest.Calls(t, overlay, true)
	storetest.Expect(t, errors.Join(overlay.Close(), shared.Close()), nil)
}

func TestNewerVersionIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "m.db")
	running, err := metastore.OpenSQLite(t.Context(), path)
	storetest.Expect(t, err, nil)
	defer running.Close()
	db, err := sql.Open("sqlite", path)
	storetest.Expect(t, err, nil)
	_, err = db.Exec("UPDATE quern_schema SET version = version + 1")
	storetest.Expect(t, errors.Join(err, db.Close()), nil)
	_, err = metastore.OpenSQLite(t.Context(), path)
	for _, err := range []error{err, running.CreateDatabase(t.Context(), &metastore.Database{Name: "d"})} {
		if err == nil || !strings.Contains(err.Error(), "upgrade Quern") {
			t.Errorf("got %v", err)
		}
	}
}

func TestFirstVersionIsRefusedRatherThanSeenAsEmpty(t *testing.T) {
	path := filepath.Join(t.TempDir(), "m.db")
	db, err := sql.Open("sqlite", path)
	storetest.Expect(t, err, nil)
	_, err = db.Exec("CREATE TABLE dbs (name TEXT PRIMARY KEY, definition BLOB NOT NULL); PRAGMA user_version = 1")
	storetest.Expect(t, errors.Join(err, db.Close()), nil)
	if _, err := metastore.OpenSQLite(t.Context(), path); err == nil || !strings.Contains(err.Error(), "it has version 1") {
		t.Errorf("got %v", err)
	}
}
