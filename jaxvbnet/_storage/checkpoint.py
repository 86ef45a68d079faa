"""A run's finished targets on disk: an SQLite file, to which whole blocks are added, one transaction each."""

import hashlib
import io
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from jaxvbnet._errors import InputError, listing
from jaxvbnet._storage.fingerprints import as_json
from jaxvbnet._storage.migrations import current_record
from jaxvbnet._storage.schemas import Schema

Record = TypeVar("Record")

_APPLICATION, _VERSION = int.from_bytes(b"jvbn"), 2


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], facts: Mapping[str, object]) -> None:
        """`facts` are all that decides the result. A file that was written with others is refused."""
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        self._path = path
        with self._refusing():
            self._file = sqlite3.connect(os.path.abspath(path), timeout=60)
        try:
            with self._refusing(), self._file:
                self._open({name: json.dumps(fact, sort_keys=True, default=as_json) for name, fact in facts.items()})
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def load(self, name: str, lags: tuple[int, ...], schema: Schema[Record]) -> dict[int, Record]:
        """A record that fails its checksum is left out, and so is worked out again."""
        with self._refusing():
            rows = self._file.execute("SELECT node, arrays FROM records WHERE round = ? AND lags = ?", _key(name, lags))
            return {
                node: schema.record(current_record(fields)) for node, stored in rows if (fields := _unpacked(stored))
            }

    def add(self, name: str, lags: tuple[int, ...], schema: Schema[Record], records: Mapping[int, Record]) -> None:
        rows = [(*_key(name, lags), node, _packed(schema.arrays(record))) for node, record in records.items()]
        with self._refusing(), self._file:
            self._file.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", rows)
            self._file.execute(f"PRAGMA user_version = {_VERSION}")  # an older file now holds newer records

    def _open(self, facts: dict[str, str]) -> None:
        run = self._file.execute
        run("BEGIN")
        application, version = (run(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        if not application and not run("SELECT * FROM sqlite_master").fetchone():
            run(f"PRAGMA application_id = {_APPLICATION}")
            run(f"PRAGMA user_version = {_VERSION}")
            run("CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT)")
            run("CREATE TABLE records (round TEXT, lags TEXT, node INTEGER, arrays BLOB, UNIQUE (round, lags, node))")
            self._file.executemany("INSERT INTO facts VALUES (?, ?)", facts.items())
        elif application != _APPLICATION:
            raise InputError(f"{self._path} exists and is not a checkpoint of infer; choose another path")
        elif version > _VERSION:
            raise InputError(f"{self._path} has format version {version}; it needs a newer jaxvbnet")
        elif other := [name for name, value in run("SELECT * FROM facts") if facts.get(name) != value]:
            raise InputError(
                f"{self._path} is the checkpoint of a run that differs in {listing(other)}; "
                "repeat that run, or choose another path"
            )

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(f"cannot use {self._path} as a checkpoint: {error}") from error


def _key(name: str, lags: tuple[int, ...]) -> tuple[str, str]:
    return name, json.dumps(lags)


def _packed(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return hashlib.sha256(buffer.getvalue()).digest() + buffer.getvalue()


def _unpacked(stored: bytes) -> dict[str, Any] | None:
    digest, content = stored[:32], stored[32:]
    if hashlib.sha256(content).digest() != digest:
        return None
    with np.load(io.BytesIO(content)) as arrays:
        return dict(arrays)
