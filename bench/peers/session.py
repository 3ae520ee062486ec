"""The requests that bench/session.go describes, for the peers that are driven from Python."""

import pathlib
import sys
from collections.abc import Callable, Iterable, Mapping


def serve(version: str, handlers: Mapping[str, Callable[..., None]]) -> None:
    print("ready", version, flush=True)
    for line in sys.stdin:
        request, *paths = line.rstrip("\n").split("\t")
        handlers[request](*paths)
        print("done", flush=True)


def read_query(path: str) -> str:
    return pathlib.Path(path).read_text().rstrip().removesuffix(";")


def write_rows(rows: Iterable[Iterable[object]], path: str) -> None:
    pathlib.Path(path).write_text("".join("\t".join(map(show, row)) + "\n" for row in rows))


def show(value: object) -> str:
    """Gives a double an exponent, by which the check tells it from an exact number."""
    if value is None:
        return "NULL"
    return f"{value:.16e}" if isinstance(value, float) else str(value)
