"""A run's finished targets on disk: an SQLite file, to which whole blocks are added, one transaction each."""

import hashlib
import io
import json
import math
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

_APPLICATION, _VERSION = int.from_bytes(b"jvbn"), 3
_LONGEST_NAME = 200
_FILE_SYSTEM_ERRORS = {  # as opposed to errors in the content
    getattr(sqlite3, f"SQLITE_{name}") for name in ("BUSY", "CANTOPEN", "FULL", "IOERR", "LOCKED", "PERM", "READONLY")
}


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
                self.finished: int = self._file.execute("SELECT count(*) FROM records").fetchone()[0]  # earlier
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def load(self, name: str, lags: tuple[int, ...], schema: Schema[Record]) -> dict[int, Record]:
        """A record that fails its checksum is left out, and so is worked out again."""
        with self._refusing():
            query = "SELECT node, arrays FROM records WHERE round IN (?, ?) AND lags = ?"
            rows = self._file.execute(query, (name, *_key(name, lags)))  # older formats have even a long name in full
            return {
                node: schema.record(current_record(fields)) for node, stored in rows if (fields := _unpacked(stored))
            }

    def add(self, name: str, lags: tuple[int, ...], schema: Schema[Record], records: Mapping[int, Record]) -> None:
        key = _key(name, lags)
        rows = [(*key, node, _packed(schema.arrays(record))) for node, record in records.items()]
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
        else:
            self._check(facts)

    def _check(self, facts: dict[str, str]) -> None:
        """The checksums cover the records, but not the round and the node under which each is filed."""
        run = self._file.execute
        if run("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise self._damaged("its tables are inconsistent")
        stored = dict(run("SELECT name, value FROM facts"))
        if "data" in facts.keys() - stored.keys():
            raise self._damaged("it no longer says which data it is for")
        if other := [name for name, value in stored.items() if facts.get(name) != value]:
            raise InputError(
                f"{self._path} is the checkpoint of a run that differs in {listing(other)}; "
                "repeat that run, or choose another path"
            )

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _FILE_SYSTEM_ERRORS:
                raise InputError(
                    f"cannot use {self._path} as a checkpoint: {error}; "
                    "it needs a writable folder with free space, and no other program holding the file"
                ) from error
            if code == sqlite3.SQLITE_NOTADB:
                raise InputError(
                    f"{self._path} is not a checkpoint of infer, or is damaged ({error}); "
                    "choose another path, or delete the file to start again"
                ) from error
            raise self._damaged(str(error)) from error

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"the checkpoint {self._path} is damaged ({cause}); restore a copy of it, or delete it to start again"
        )


def _key(name: str, lags: tuple[int, ...]) -> tuple[str, str]:
    """Every record holds its round's name, which can list the dead times of a whole network."""
    return name if len(name) <= _LONGEST_NAME else hashlib.sha256(name.encode()).hexdigest(), json.dumps(lags)


def _packed(arrays: dict[str, np.ndarray]) -> bytes:
    """A digest, a line of JSON that lists the arrays, and their bytes. An `.npz` takes many times as long."""
    listed = json.dumps([(name, array.dtype.str, array.shape) for name, array in arrays.items()], separators=(",", ":"))
    content = b"".join([listed.encode(), b"\n", *(array.tobytes() for array in arrays.values())])
    return hashlib.sha256(content).digest() + content


def _unpacked(stored: object) -> dict[str, Any] | None:
    if not isinstance(stored, bytes):
        return None
    digest, content = stored[:32], stored[32:]
    if hashlib.sha256(content).digest() != digest:
        return None
    if content.startswith(b"PK"):  # formats 1 and 2
        with np.load(io.BytesIO(content)) as archive:
            return dict(archive)
    start, arrays = content.index(b"\n") + 1, {}
    for name, dtype, shape in json.loads(content[:start]):
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape).copy()
        start += arrays[name].nbytes
    return arrays
