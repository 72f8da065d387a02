"""Reads the driver's cases in a SqliteRecorder's file as plain data.

``om.CaseReader`` unpickles options and derivatives, so a file could make it run code. This reads
only JSON: the names in ``metadata``, and the messages and outputs in ``driver_iterations``.
"""

import json
import re
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from atc_mdao.errors import InputError

# Earlier formats of the recorder hold names and values as pickles.
_FIRST_JSON_FORMAT = 3
# Room for the names of a million variables, and a bound on what a small file can inflate to.
_MOST_NAME_BYTES = 2**28
_DAMAGE = (
    sqlite3.Error,
    zlib.error,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    OverflowError,
    RecursionError,
)


def read_cases(file: Path) -> list["PlainCase"]:
    """Return the driver's cases in order. A file that is damaged or pickled raises InputError."""
    with _reading(file), closing(_connect(file)) as database:
        sources = _read_sources(database, file)
        rows = database.execute(
            "SELECT iteration_coordinate, msg, outputs FROM driver_iterations ORDER BY id"
        )
        return [PlainCase(name, msg, outputs, sources, file) for name, msg, outputs in rows]


class PlainCase:
    """One recorded case. Its outputs answer to their absolute and promoted names."""

    def __init__(
        self, name: str, msg: str, outputs: str, sources: Mapping[str, str], file: Path
    ) -> None:
        self.name, self.msg = name, msg
        self._json, self._sources, self._file = outputs, sources, file

    @cached_property
    def outputs(self) -> Mapping[str, np.ndarray]:
        """The recorded outputs that are numbers."""
        with _reading(self._file):
            return _Outputs(json.loads(self._json) or {}, self._sources)


class _Outputs(Mapping[str, np.ndarray]):
    def __init__(self, recorded: Mapping[str, Any], sources: Mapping[str, str]) -> None:
        self._sources = sources
        self._values = {sources.get(name, name): value for name, value in recorded.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        value = self._values[self._sources.get(name, name)]
        try:
            if value is not None:
                return np.array(value, dtype=float)
        except (ValueError, TypeError, OverflowError):
            pass
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._values if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{file}: the recorded cases are damaged ({error}).") from None


def _connect(file: Path) -> sqlite3.Connection:
    # SQLite wants a network drive's host in the path.
    uri = re.sub(r"^file://(?=[^/])", "file:////", file.resolve().as_uri())
    # Not read-only, so that a write that a kill cut short is rolled back. It creates no file.
    return sqlite3.connect(f"{uri}?mode=rw", uri=True)


def _read_sources(database: sqlite3.Connection, file: Path) -> dict[str, str]:
    """Return the absolute name of the output that each name in the model stands for."""
    tables = {
        name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    }
    # A view in a table's place is a query, which need never end.
    if missing := {"metadata", "driver_iterations"} - tables:
        raise InputError(f"{file}: not a recorder's file, which has a table {min(missing)!r}.")
    cursor = database.execute("SELECT * FROM metadata")
    columns = [column[0] for column in cursor.description]
    metadata = dict(zip(columns, cursor.fetchone(), strict=True))
    if metadata["format_version"] < _FIRST_JSON_FORMAT:
        raise InputError(
            f"{file}: recorder format {metadata['format_version']} is made of pickles, which can "
            "run code, so it is not read. Record the run again."
        )
    names = _from_json(metadata["prom2abs"]) or {"input": {}, "output": {}}
    connections = _from_json(metadata.get("conns")) or {}
    inputs = {
        name: connections[ends[0]]
        for name, ends in names["input"].items()
        if ends[0] in connections
    }
    outputs = {name: ends[0] for name, ends in names["output"].items()}
    return inputs | outputs | {name: name for name in outputs.values()}


def _from_json(stored: bytes | str | None) -> Any:
    if isinstance(stored, bytes):
        stored = zlib.decompressobj().decompress(stored, _MOST_NAME_BYTES)
    return None if stored is None else json.loads(stored)
