"""A sweep's finished rows on disk: a header, then one JSON object a line. Rows are only ever added."""

import json
import math
import os
import threading
from pathlib import Path

from jaxvbnet._errors import InputError
from jaxvbnet._sweep.trial import KEY, Row

_FORMAT, _VERSION = "jaxvbnet sweep", 1
_HEADER = json.dumps({"format": _FORMAT, "version": _VERSION}).encode() + b"\n"


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._lock = Path(path), threading.Lock()
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
            if _HEADER.startswith(content):
                self.path.write_bytes(content := _HEADER)
        except OSError as error:
            raise InputError(f"cannot use {self.path} as a checkpoint: {error.strerror}") from error
        header, *lines = content.split(b"\n")
        self._check(header)
        # What follows the last line end was cut off while it was written.
        self._torn = len(lines.pop()) if lines else 0
        self.rows = [self._row(line, number) for number, line in enumerate(lines, start=2)]

    def add(self, row: Row) -> None:
        line = json.dumps({name: None if _is_nan(cell) else cell for name, cell in row.items()}) + "\n"
        with self._lock, self.path.open("ab") as file:
            if self._torn:
                file.truncate(file.tell() - self._torn)
                self._torn = 0
            file.write(line.encode())
            file.flush()
            os.fsync(file.fileno())

    def _check(self, line: bytes) -> None:
        header = _object(line)
        if header.get("format") != _FORMAT:
            raise InputError(f"{self.path} exists and is not a sweep's checkpoint; choose another path")
        if header.get("version") != _VERSION:
            raise InputError(f"{self.path} has format version {header.get('version')}; it needs a newer jaxvbnet")

    def _row(self, line: bytes, number: int) -> Row:
        row = _object(line)
        if not {*KEY, "digest"} <= row.keys():
            raise InputError(f"line {number} of {self.path} is damaged; delete that line, and its trial is run again")
        return {name: math.nan if cell is None else cell for name, cell in row.items()}


def _object(line: bytes) -> Row:
    try:
        value = json.loads(line)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _is_nan(cell: object) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
