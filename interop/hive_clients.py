"""Uses quern serve through PyHive or impyla. hiveserver_test.go gives the arguments."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import impala.dbapi
import pyhive.hive

CLIENT, SCRIPT, PLAIN_PORT, TLS_PORT, OPEN_PORT, PASSWORD_FILE, CERTIFICATE = sys.argv[1:]
PYHIVE = CLIENT == "PyHive"
DATABASE = CLIENT.lower()
PASSWORD = Path(PASSWORD_FILE).read_text().strip()
ENDLESS = "SELECT count(*) FROM million a CROSS JOIN million b WHERE a.n * b.n % 7 = 3"
CANCELED_STATE = 3

COLUMNS = "id b ti si bi f d de s vc c bin da ts a m st"
TYPES = "INT BOOLEAN TINYINT SMALLINT BIGINT FLOAT DOUBLE DECIMAL STRING VARCHAR CHAR BINARY DATE TIMESTAMP ARRAY MAP STRUCT"
VALUES = (
    1, True, -128, -32768, 2**63 - 1, 1.1, -2.5e-300, Decimal("-12345678901234567.891"),
    "ñ 日本 😀", "varchar", "ch", b"\x00\xff\x80",
    "1969-12-31" if PYHIVE else date(1969, 12, 31), datetime.fromisoformat("2024-02-29 12:34:56.789"),
    "[1,null]" if PYHIVE else b"[1,null]", '{"k":2}', '{"x":3,"y":"z"}',
)


def connect(port: str = PLAIN_PORT, password: str | None = PASSWORD, database: str = DATABASE, **more: Any) -> Any:
    if PYHIVE:
        auth = "CUSTOM" if password else "NOSASL"
        return pyhive.hive.connect("127.0.0.1", int(port), username="ann", password=password, auth=auth, database=database)
    auth = "PLAIN" if password else "NOSASL"
    return impala.dbapi.connect("127.0.0.1", int(port), user="ann", password=password, auth_mechanism=auth, database=database, **more)


def same(got: object, want: object) -> None:
    assert got == want, f"got {got!r}, want {want!r}"


def rows(cursor: Any, statement: str) -> list[tuple[Any, ...]]:
    cursor.execute(statement)
    return [tuple(row) for row in cursor.fetchall()]


def fails(action: Callable[[], object], text: str) -> None:
    try:
        action()
    except Exception as error:  # noqa: BLE001 - each client has its own kinds
        assert text in f"{error} {error.__cause__}", f"got {error!r}, want {text!r}"
    else:
        raise AssertionError(f"no failure with {text!r}")


def check_types(cursor: Any) -> None:
    same(rows(cursor, "SELECT * FROM every_type ORDER BY id"), [VALUES, (2,) + (None,) * 16])
    same([column[0] for column in cursor.description], COLUMNS.split())
    same([column[1].removesuffix("_TYPE") for column in cursor.description], TYPES.split())
    same(rows(cursor, "SELECT NULL, '', INTERVAL '1-2' YEAR TO MONTH"), [(None, "", "1-2")])
    same(rows(cursor, "SELECT * FROM every_type WHERE id < 0"), [])
    fails(lambda: rows(cursor, "SELECT * FROM absent"), "does not exist")


def check_catalog(cursor: Any) -> None:
    tables = ["every_type", "million", "thousand"]
    same([row[0] for row in rows(cursor, "SHOW TABLES")], tables)
    same([row[0].strip() for row in rows(cursor, "DESCRIBE every_type")], COLUMNS.split())
    if not PYHIVE:  # which has no catalog calls
        assert cursor.ping() and cursor.database_exists(DATABASE) and cursor.table_exists("million", DATABASE)
        cursor.get_tables(DATABASE)
        same([row[2] for row in cursor.fetchall()], tables)
        same(cursor.get_table_schema("every_type", DATABASE)[6:8], [("d", "DOUBLE"), ("de", "DECIMAL(20,3)")])


def check_paging(cursor: Any) -> None:
    cursor.arraysize = 10_000
    cursor.execute("SELECT n, IF(n % 3 = 0, NULL, concat('row ', n)) FROM million ORDER BY n")
    n = 0
    while page := cursor.fetchmany(10_000):
        same([tuple(row) for row in page], [(i, f"row {i}" if i % 3 else None) for i in range(n, n + len(page))])
        n += len(page)
    same(n, 1_000_000)


def check_cancel(cursor: Any) -> None:
    if PYHIVE:
        cursor.execute(ENDLESS, async_=True)
        while not any("tasks" in line for line in cursor.fetch_logs()):
            cursor.poll()
        cursor.cancel()
        while (state := cursor.poll().operationState) == 1:
            pass
        same(state, CANCELED_STATE)
    else:
        cursor.execute_async(ENDLESS)
        while "tasks" not in cursor.get_log():
            assert cursor.is_executing()
        cursor.cancel_operation(reset_state=False)
        while cursor.is_executing():
            pass
        same(cursor.status(), "CANCELED_STATE")
    same(rows(cursor, "SELECT count(*) FROM million"), [(1_000_000,)])


def check_transports(_: Any) -> None:
    def user(port: str, password: str | None, **more: Any) -> object:
        return rows(connect(port, password, "default", **more).cursor(), "SELECT current_user()")

    fails(lambda: user(PLAIN_PORT, "wrong"), "the password is wrong")
    fails(lambda: user(PLAIN_PORT, None), "needs a password")
    fails(lambda: user(OPEN_PORT, PASSWORD), "connect without SASL")
    fails(lambda: user(TLS_PORT, PASSWORD), "needs TLS")
    same(user(PLAIN_PORT, PASSWORD), [("ann",)])
    same(rows(connect(OPEN_PORT, None, "default").cursor(), "SELECT 1"), [(1,)])
    if not PYHIVE:  # which has TLS only over HTTP
        same(user(TLS_PORT, PASSWORD, use_ssl=True, ca_cert=CERTIFICATE), [("ann",)])


def check_crowd(_: Any) -> None:
    def ask(i: int, cursor: Any) -> object:
        cursor.execute(f"SET hivevar:mine={i}")
        return rows(cursor, "SELECT sum(n) FROM thousand WHERE n <= ${mine}")

    cursors = [connect().cursor() for _ in range(50)]
    with ThreadPoolExecutor(len(cursors)) as pool:
        same(list(pool.map(ask, range(50), cursors)), [[(i * (i + 1) // 2,)] for i in range(50)])


def main() -> None:
    connect(database="default").cursor().execute(f"CREATE DATABASE {DATABASE}")
    cursor = connect().cursor()
    for statement in Path(SCRIPT).read_text(encoding="utf-8").split(";\n")[:-1]:
        cursor.execute(statement)
    for check in check_types, check_catalog, check_paging, check_cancel, check_transports, check_crowd:
        start = time.monotonic()
        check(cursor)
        print(f"{check.__name__} passed in {time.monotonic() - start:.1f} s", flush=True)


if __name__ == "__main__":
    main()
