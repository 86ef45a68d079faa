"""A sweep's finished rows on disk: a header, then one JSON object a line. Rows are only ever added."""

import json
import math
import os
from pathlib import Path
from typing import Any

from jaxvbnet._errors import InputError

Row = dict[str, Any]

KEY = ("setting", "samples", "method", "trial")
_FORMAT, _VERSION = "jaxvbnet sweep", 1
_HEADER = json.dumps({"format": _FORMAT, "version": _VERSION}).encode() + b"\n"
_SCORES = "links", "true_positives", "false_positives", "precision", "tpr", "aupr", "auroc", "fitness"
_FIELDS = {*KEY, *_SCORES, "converged", "warnings", "seconds", "digest"}


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
            if _HEADER.startswith(content):
                self.path.write_bytes(content := _HEADER)
        except OSError as error:
            raise InputError(f"cannot use {self.path} as a checkpoint: {error.strerror}") from error
        lines = content.split(b"\n")
        self._check(lines[0])
        # A last line that is no whole object was cut off while it was written.
        self._line_end = b"\n" if _object(lines[-1]) else b""
        self._torn = 0 if self._line_end else len(lines.pop())
        self.rows = [self._row(line, number) for number, line in enumerate(lines[1:], start=2) if line.strip()]

    def add(self, row: Row) -> None:
        line = json.dumps({name: None if _is_nan(cell) else cell for name, cell in row.items()}) + "\n"
        with self.path.open("ab") as file:
            if self._torn:
                file.truncate(file.tell() - self._torn)
            file.write(self._line_end + line.encode())
            self._torn, self._line_end = 0, b""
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
        if not row.keys() >= _FIELDS:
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
