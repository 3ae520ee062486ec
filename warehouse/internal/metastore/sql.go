package metastore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/vmihailenco/msgpack/v5"
)

// sqlStore is a Store on a SQL database.
type sqlStore struct{ db *sql.DB }

type querier interface {
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

func (s *sqlStore) Close() error { return s.db.Close() }

// write runs change in a transaction. A cancelled one is rolled back here rather than
// by database/sql, which would discard the connection and with it a store in memory.
func (s *sqlStore) write(ctx context.Context, change func(*sql.Tx) error) error {
	tx, err := s.db.BeginTx(context.WithoutCancel(ctx), nil)
	if err != nil {
		return err
	}
	if err := change(tx); err != nil {
		_ = tx.Rollback() // the first error is the cause
		return err
	}
	return tx.Commit()
}

// execOne runs a statement, and returns ifNone if it changed no row.
func execOne(ctx context.Context, tx *sql.Tx, ifNone error, query string, args ...any) error {
	result, err := tx.ExecContext(ctx, query, args...)
	if err != nil {
		return err
	}
	if n, err := result.RowsAffected(); err != nil || n > 0 {
		return err
	}
	return ifNone
}

func encode(definition any) []byte {
	text, _ := msgpack.Marshal(definition) // plain structs of strings and numbers cannot fail
	return text
}

func load[T any](ctx context.Context, q querier, ifNone error, query string, args ...any) (*T, error) {
	var text []byte
	if err := q.QueryRowContext(ctx, query, args...).Scan(&text); errors.Is(err, sql.ErrNoRows) {
		return nil, ifNone
	} else if err != nil {
		return nil, err
	}
	definition := new(T)
	return definition, msgpack.Unmarshal(text, definition)
}

func (s *sqlStore) texts(ctx context.Context, query string, args ...any) ([]string, error) {
	rows, err := s.db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var texts []string
	for rows.Next() {
		var text string
		if err := rows.Scan(&text); err != nil {
			return nil, err
		}
		texts = append(texts, text)
	}
	return texts, rows.Err()
}

func databaseError(name string, err error) error { return fmt.Errorf("database %s %w", name, err) }

func tableError(database, name string, err error) error {
	return fmt.Errorf("table %s.%s %w", database, name, err)
}

func (s *sqlStore) CreateDatabase(ctx context.Context, d *Database) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		return execOne(ctx, tx, databaseError(d.Name, ErrExists), "INSERT INTO dbs VALUES (?, ?) ON CONFLICT DO NOTHING", d.Name, encode(d))
	})
}

func loadDatabase(ctx context.Context, q querier, name string) (*Database, error) {
	return load[Database](ctx, q, databaseError(name, ErrNotFound), "SELECT definition FROM dbs WHERE name = ?", name)
}

func (s *sqlStore) Database(ctx context.Context, name string) (*Database, error) {
	return loadDatabase(ctx, s.db, name)
}

func (s *sqlStore) Databases(ctx context.Context) ([]string, error) {
	return s.texts(ctx, "SELECT name FROM dbs ORDER BY name")
}

func (s *sqlStore) AlterDatabase(ctx context.Context, d *Database) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		return execOne(ctx, tx, databaseError(d.Name, ErrNotFound), "UPDATE dbs SET definition = ? WHERE name = ?", encode(d), d.Name)
	})
}

func (s *sqlStore) DropDatabase(ctx context.Context, name string) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		if _, err := loadDatabase(ctx, tx, name); err != nil {
			return err
		}
		return execOne(ctx, tx, databaseError(name, ErrNotEmpty),
			"DELETE FROM dbs WHERE name = ? AND NOT EXISTS (SELECT 1 FROM tbls WHERE db = dbs.name)", name)
	})
}

func (s *sqlStore) CreateTable(ctx context.Context, t *Table) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		if _, err := loadDatabase(ctx, tx, t.Database); err != nil {
			return err
		}
		return execOne(ctx, tx, tableError(t.Database, t.Name, ErrExists),
			"INSERT INTO tbls (db, name, definition) VALUES (?, ?, ?) ON CONFLICT DO NOTHING", t.Database, t.Name, encode(t))
	})
}

func (s *sqlStore) Table(ctx context.Context, database, name string) (*Table, error) {
	return load[Table](ctx, s.db, tableError(database, name, ErrNotFound), "SELECT definition FROM tbls WHERE db = ? AND name = ?", database, name)
}

func (s *sqlStore) Tables(ctx context.Context, database string) ([]string, error) {
	if _, err := s.Database(ctx, database); err != nil {
		return nil, err
	}
	return s.texts(ctx, "SELECT name FROM tbls WHERE db = ? ORDER BY name", database)
}

func tableID(ctx context.Context, q querier, database, name string) (id int64, err error) {
	err = q.QueryRowContext(ctx, "SELECT id FROM tbls WHERE db = ? AND name = ?", database, name).Scan(&id)
	if errors.Is(err, sql.ErrNoRows) {
		err = tableError(database, name, ErrNotFound)
	}
	return id, err
}

func (s *sqlStore) writeTable(ctx context.Context, database, name string, change func(tx *sql.Tx, id int64) error) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		id, err := tableID(ctx, tx, database, name)
		if err != nil {
			return err
		}
		return change(tx, id)
	})
}

func (s *sqlStore) AlterTable(ctx context.Context, database, name string, t *Table, partitions ...*Partition) error {
	return s.writeTable(ctx, database, name, func(tx *sql.Tx, id int64) error {
		if _, err := loadDatabase(ctx, tx, t.Database); err != nil {
			return err
		}
		if err := execOne(ctx, tx, tableError(t.Database, t.Name, ErrExists),
			"UPDATE OR IGNORE tbls SET db = ?, name = ?, definition = ? WHERE id = ?", t.Database, t.Name, encode(t), id); err != nil {
			return err
		}
		return putPartitions(ctx, tx, id, partitions)
	})
}

func (s *sqlStore) DropTable(ctx context.Context, database, name string) error {
	return s.writeTable(ctx, database, name, func(tx *sql.Tx, id int64) error {
		if _, err := tx.ExecContext(ctx, "DELETE FROM parts WHERE tbl = ?", id); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, "DELETE FROM tbls WHERE id = ?", id)
		return err
	})
}

func partitionKey(values []string) []byte { return []byte(strings.Join(values, "\x00") + "\x00") }

func putPartitions(ctx context.Context, tx *sql.Tx, id int64, partitions []*Partition) error {
	for _, p := range partitions {
		if _, err := tx.ExecContext(ctx, "REPLACE INTO parts VALUES (?, ?, ?)", id, partitionKey(p.Values), encode(p)); err != nil {
			return err
		}
	}
	return nil
}

func (s *sqlStore) PutPartitions(ctx context.Context, database, table string, partitions []*Partition) error {
	return s.writeTable(ctx, database, table, func(tx *sql.Tx, id int64) error { return putPartitions(ctx, tx, id, partitions) })
}

func (s *sqlStore) Partition(ctx context.Context, database, table string, values []string) (*Partition, error) {
	return load[Partition](ctx, s.db, fmt.Errorf("partition %q of %w", values, tableError(database, table, ErrNotFound)),
		"SELECT parts.definition FROM parts JOIN tbls ON tbl = id WHERE db = ? AND name = ? AND part = ?", database, table, partitionKey(values))
}

func (s *sqlStore) Partitions(ctx context.Context, database, table string) ([]*Partition, error) {
	if _, err := tableID(ctx, s.db, database, table); err != nil {
		return nil, err
	}
	texts, err := s.texts(ctx, "SELECT parts.definition FROM parts JOIN tbls ON tbl = id WHERE db = ? AND name = ? ORDER BY part", database, table)
	if err != nil {
		return nil, err
	}
	partitions := make([]*Partition, len(texts))
	for i, text := range texts {
		if err := msgpack.Unmarshal([]byte(text), &partitions[i]); err != nil {
			return nil, err
		}
	}
	return partitions, nil
}

func (s *sqlStore) DropPartitions(ctx context.Context, database, table string, values [][]string) error {
	return s.writeTable(ctx, database, table, func(tx *sql.Tx, id int64) error {
		for _, partition := range values {
			if _, err := tx.ExecContext(ctx, "DELETE FROM parts WHERE tbl = ? AND part = ?", id, partitionKey(partition)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *sqlStore) RenamePartition(ctx context.Context, database, table string, values []string, renamed *Partition) error {
	return s.writeTable(ctx, database, table, func(tx *sql.Tx, id int64) error {
		if err := execOne(ctx, tx, fmt.Errorf("partition %q %w", values, ErrNotFound),
			"DELETE FROM parts WHERE tbl = ? AND part = ?", id, partitionKey(values)); err != nil {
			return err
		}
		return execOne(ctx, tx, fmt.Errorf("partition %q %w", renamed.Values, ErrExists),
			"INSERT INTO parts VALUES (?, ?, ?) ON CONFLICT DO NOTHING", id, partitionKey(renamed.Values), encode(renamed))
	})
}
