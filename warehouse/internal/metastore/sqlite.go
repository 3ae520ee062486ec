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

const (
	busyTimeout = time.Minute
	sqliteBusy  = 5
)

// sqliteDialect needs no locks of its own, since a transaction has the whole file.
func sqliteDialect() Dialect {
	return Dialect{KeyType: "BLOB", DataType: "BLOB", IgnoreDuplicate: "ON CONFLICT DO NOTHING"}
}

// OpenSQLite opens the embedded metastore in the file at an absolute path, creating it if need be.
// Any number of processes on one machine may have it open.
func OpenSQLite(ctx context.Context, path string) (store Store, err error) {
	options := url.Values{
		"_txlock": {"immediate"},
		"_pragma": {fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds()), "synchronous(full)"},
	}
	db, err := sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}).String())
	if err != nil {
		return nil, err
	}
	if err = useWriteAheadLog(ctx, db); err == nil {
		err = excludeFirstVersion(ctx, db)
	}
	if err == nil {
		store, err = OpenSQL(ctx, db, sqliteDialect())
	}
	if err != nil {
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
	return OpenSQL(ctx, db, sqliteDialect())
}

// excludeFirstVersion refuses a file of version 1, which had other tables and so would seem empty. That version
// is told by SQLite's user_version, so any other file gets a mark there that keeps its readers out in turn.
func excludeFirstVersion(ctx context.Context, db *sql.DB) error {
	var version int
	err := db.QueryRowContext(ctx, "PRAGMA user_version").Scan(&version)
	if version == 1 {
		return errors.New("it has version 1, which no release reads. Print its tables with SHOW CREATE TABLE in the Quern that made it, " +
			"move this file away, and create them again; their files are untouched, and MSCK REPAIR TABLE finds the partitions")
	}
	if err == nil && version == 0 {
		_, err = db.ExecContext(ctx, "PRAGMA user_version = 2")
	}
	return err
}

// useWriteAheadLog waits by itself, since SQLite does not apply the busy timeout to this change.
func useWriteAheadLog(ctx context.Context, db *sql.DB) error {
	for deadline := time.Now().Add(busyTimeout); ; time.Sleep(5 * time.Millisecond) {
		_, err := db.ExecContext(ctx, "PRAGMA journal_mode = WAL")
		if fault, ok := errors.AsType[*sqlite.Error](err); !ok || fault.Code()&0xff != sqliteBusy || time.Now().After(deadline) {
			return err
		}
	}
}
