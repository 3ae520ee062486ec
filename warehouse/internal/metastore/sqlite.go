package metastore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"time"

	"modernc.org/sqlite"
)

// The stored format: names are keys, and each definition is its struct in msgpack,
// which unlike JSON keeps delimiters and partition values that are not UTF-8.
// A partition's key is its values, each followed by a NUL, so that keys sort as values do.
// SQLite's user_version holds schemaVersion.
const (
	schemaVersion = 1
	schema        = `
CREATE TABLE dbs (name TEXT PRIMARY KEY, definition BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE tbls (
	id INTEGER PRIMARY KEY, db TEXT NOT NULL, name TEXT NOT NULL, definition BLOB NOT NULL, UNIQUE (db, name));
CREATE TABLE parts (
	tbl INTEGER NOT NULL, part BLOB NOT NULL, definition BLOB NOT NULL, PRIMARY KEY (tbl, part)) WITHOUT ROWID;`
)

const (
	busyTimeout = time.Minute
	sqliteBusy  = 5
)

// OpenSQLite opens the embedded metastore in the file at an absolute path, creating it if need be.
// Any number of processes on one machine may have it open.
func OpenSQLite(ctx context.Context, path string) (Store, error) {
	options := url.Values{
		"_txlock": {"immediate"},
		"_pragma": {fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds()), "synchronous(full)"},
	}
	db, err := sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}).String())
	if err != nil {
		return nil, err
	}
	store := &sqlStore{db}
	if err := store.initialize(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("metastore %s: %w", path, err), db.Close())
	}
	return store, nil
}

// OpenMemory returns an empty metastore that lasts until it is closed.
func OpenMemory(ctx context.Context) (Store, error) {
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &sqlStore{db}, nil
}

func (s *sqlStore) initialize(ctx context.Context) error {
	if version, err := readVersion(ctx, s.db); err != nil || version == schemaVersion {
		return err
	}
	if err := s.useWriteAheadLog(ctx); err != nil {
		return err
	}
	return s.write(ctx, func(tx *sql.Tx) error {
		if version, err := readVersion(ctx, tx); err != nil || version == schemaVersion {
			return err
		}
		_, err := tx.ExecContext(ctx, schema+fmt.Sprintf("PRAGMA user_version = %d", schemaVersion))
		return err
	})
}

// useWriteAheadLog waits by itself, since SQLite does not apply the busy timeout to this change.
func (s *sqlStore) useWriteAheadLog(ctx context.Context) error {
	for deadline := time.Now().Add(busyTimeout); ; time.Sleep(5 * time.Millisecond) {
		_, err := s.db.ExecContext(ctx, "PRAGMA journal_mode = WAL")
		if fault, ok := errors.AsType[*sqlite.Error](err); !ok || fault.Code()&0xff != sqliteBusy || time.Now().After(deadline) {
			return err
		}
	}
}

func readVersion(ctx context.Context, q querier) (version int, err error) {
	err = q.QueryRowContext(ctx, "PRAGMA user_version").Scan(&version)
	if version > schemaVersion {
		err = fmt.Errorf("it has version %d, and this Quern reads up to version %d: upgrade Quern", version, schemaVersion)
	}
	return version, err
}
