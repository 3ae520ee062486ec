// Package dbserver opens a metastore in PostgreSQL, MySQL or MariaDB, which many processes can share.
// No error of it holds a password.
package dbserver

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
)

const (
	connectTimeout = 20 * time.Second
	maxConnections = 8
	// The server ends a writer that is silent for stallSeconds, since all others wait for it.
	// MySQL does not tell such a writer from an idle connection, so those are closed earlier.
	stallSeconds = "60"
	maxIdleTime  = 30 * time.Second
)

// Open opens the metastore at a postgres:// or mysql:// URL. A password that is not empty replaces the URL's.
func Open(ctx context.Context, address, password string) (store metastore.Store, err error) {
	u, err := url.Parse(address)
	// An unescaped / or ? in a password would pass the rest of it off as a host or a database.
	if err != nil || u.Opaque != "" || strings.Contains(address, "#") || strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
		return nil, errors.New("the metastore's URL is not SCHEME://USER:PASSWORD@HOST:PORT/DATABASE; write special characters as %XX")
	}
	options, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, errors.New("the options in the metastore's URL are not KEY=VALUE&KEY=VALUE; write special characters as %XX")
	}
	inURL, _ := u.User.Password()
	password = cmp.Or(password, inURL, options.Get("password"))
	options.Del("password")
	if u.User != nil {
		u.User = url.User(u.User.Username())
	}
	connect := connectMySQL
	switch u.Scheme {
	case "mysql", "mariadb":
	case "postgres", "postgresql":
		connect = connectPostgreSQL
	default:
		return nil, errors.New("the metastore's URL must start with postgres://, mysql:// or thrift://")
	}
	db, dialect, err := connect(*u, options, password)
	if err == nil {
		db.SetMaxOpenConns(maxConnections)
		db.SetMaxIdleConns(maxConnections)
		db.SetConnMaxIdleTime(maxIdleTime)
		store, err = metastore.OpenSQL(ctx, db, dialect)
	}
	if err != nil {
		return nil, fmt.Errorf("metastore %s://%s%s: %w", u.Scheme, u.Host, u.Path, err)
	}
	return store, nil
}

func connectPostgreSQL(u url.URL, options url.Values, password string) (*sql.DB, metastore.Dialect, error) {
	dialect := metastore.Dialect{
		KeyType: "BYTEA", DataType: "BYTEA", IgnoreDuplicate: "ON CONFLICT DO NOTHING", Numbered: true,
		Begin:      "SET LOCAL idle_in_transaction_session_timeout = '" + stallSeconds + "s'",
		LockSchema: "SELECT pg_advisory_xact_lock(hashtext('quern_schema'))",
		ForUpdate:  "FOR UPDATE", Isolation: sql.LevelReadCommitted,
		Conflict: func(err error) bool {
			const serializationFailure, deadlock = "40001", "40P01"
			fault, ok := errors.AsType[*pgconn.PgError](err)
			return ok && (fault.Code == serializationFailure || fault.Code == deadlock)
		},
	}
	u.RawQuery = strings.ReplaceAll(options.Encode(), "+", "%20") // as in libpq, + stands for itself
	config, err := pgx.ParseConfig(u.String())
	if fault, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
		fault.ConnString = "its URL" // which may have the password of a key
	}
	if err != nil {
		return nil, dialect, err
	}
	config.Password, config.ConnectTimeout = cmp.Or(password, config.Password), cmp.Or(config.ConnectTimeout, connectTimeout)
	// Each connection is tried before its use, so that no call fails for a restart that is over.
	always := func(context.Context, stdlib.ShouldPingParams) bool { return true }
	return stdlib.OpenDB(*config, stdlib.OptionShouldPing(always)), dialect, nil
}

func connectMySQL(u url.URL, options url.Values, password string) (*sql.DB, metastore.Dialect, error) {
	// Even at REPEATABLE READ the snapshot is taken after the lock, at the first plain read.
	dialect := metastore.Dialect{
		KeyType: "VARBINARY(255)", DataType: "LONGBLOB", TableOptions: "ENGINE=InnoDB",
		IgnoreDuplicate: "ON DUPLICATE KEY UPDATE id = id", ForUpdate: "FOR UPDATE",
		Conflict: func(err error) bool {
			const recordChanged, lockWaitTimeout, deadlock = 1020, 1205, 1213
			fault, ok := errors.AsType[*mysql.MySQLError](err)
			return ok && slices.Contains([]uint16{recordChanged, lockWaitTimeout, deadlock}, fault.Number)
		},
	}
	user, socket := cmp.Or(u.User.Username(), options.Get("user")), options.Get("socket")
	options.Del("user")
	options.Del("socket")
	for key, value := range map[string]string{"tls": "preferred", "timeout": connectTimeout.String(), "wait_timeout": stallSeconds, "autocommit": "1"} {
		options.Set(key, cmp.Or(options.Get(key), value))
	}
	address := "tcp(" + net.JoinHostPort(cmp.Or(u.Hostname(), "localhost"), cmp.Or(u.Port(), "3306")) + ")"
	if socket != "" {
		address = "unix(" + socket + ")"
	}
	config, err := mysql.ParseDSN(address + "/?" + options.Encode())
	if err != nil {
		return nil, dialect, err
	}
	config.User, config.Passwd, config.DBName = user, password, strings.TrimPrefix(u.Path, "/")
	config.InterpolateParams, config.Logger = false, &mysql.NopLogger{}
	if config.DBName == "" {
		return nil, dialect, errors.New("the URL names no database")
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, dialect, err
	}
	return sql.OpenDB(connector), dialect, nil
}
