"""DuckDB's side of the benchmark."""

import pathlib
import tempfile

import duckdb
from session import read_query, serve, write_rows

# One column holds the whole line, since no line has the delimiter.
LINES = "read_csv($source, columns={'line': 'VARCHAR'}, delim='\x01', quote='', escape='', header=false, auto_detect=false)"

database = duckdb.connect(config={"temp_directory": tempfile.mkdtemp(), "preserve_insertion_order": False})
database.execute("SET enable_progress_bar = false; SET parquet_metadata_cache = true")


def sort(source: str, target: str) -> None:
    database.execute(
        f"COPY (SELECT line FROM {LINES} ORDER BY line) TO $target (FORMAT csv, HEADER false, DELIMITER '\x01', QUOTE '', NEW_LINE '\r\n')",
        {"source": source, "target": target},
    )


def count(source: str, target: str) -> None:
    database.execute(
        f"COPY (SELECT word, count(*) FROM (SELECT unnest(string_split(line, ' ')) AS word FROM {LINES}) GROUP BY word)"
        " TO $target (FORMAT csv, HEADER false, DELIMITER '\t')",
        {"source": source, "target": target},
    )


def tables(folder: str) -> None:
    for table in pathlib.Path(folder).iterdir():
        database.read_parquet(f"{table}/*.parquet").create_view(table.name)


def query(path: str, target: str) -> None:
    write_rows(database.execute(read_query(path)).fetchall(), target)


serve(duckdb.__version__, {"sort": sort, "count": count, "tables": tables, "query": query})
