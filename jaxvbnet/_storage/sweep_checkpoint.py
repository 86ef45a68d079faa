"""A sweep's finished rows on disk: a header, then one JSON object a line. Rows are only ever added."""

import json
import math
import os
from pathlib import Path
from typing import Any

from jaxvbnet._errors import InputError, listing

Row = dict[str, Any]

KEY = ("setting", "samples", "method", "trial")
_FORMAT, _VERSION = "jaxvbnet sweep", 1
_HEADER = json.dumps({"format": _FORMAT, "version": _VERSION}).encode() + b"\n"
SCORES = "links", "true_positives", "false_positives", "precision", "tpr", "aupr", "auroc", "fitness"
_FIELDS: dict[str, Any] = {
    **dict(zip(KEY, (str, int, str, int), strict=True)),
    **dict.fromkeys([*SCORES, "seconds"], int | float | None),
    **{"converged": bool, "warnings": str, "digest": str},
}


class SweepCheckpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        self.path = Path(path)
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
            if _HEADER.startswith(content):
                self.path.write_bytes(content := _HEADER)
        except OSError as error:
            raise InputError(f"cannot use {self.path} as a checkpoint: {error.strerror}") from error
        lines = content.split(b"\n")
        self._check(lines)
        # A last line that is no whole object was cut off while it was written.
        self._line_end = b"\n" if _object(lines[-1]) else b""
        self._torn = 0 if self._line_end else len(lines.pop())
        rows = {number: _object(line) for number, line in enumerate(lines[1:], start=2) if line.strip()}
        if damaged := [number for number, row in rows.items() if not _is_row(row)]:
            raise InputError(
                f"line {damaged[0]} of {self.path} is damaged; delete that line, and its trial is run again"
                if len(damaged) == 1
                else f"lines {listing(damaged)} of {self.path} are damaged; delete them, and their trials are run again"
            )
        self.rows = [{name: math.nan if cell is None else cell for name, cell in row.items()} for row in rows.values()]

    def add(self, row: Row) -> None:
        """The noise level is kept as text, since JSON has no infinity."""
        row = row | {"snr": str(row["snr"])}
        line = json.dumps({name: None if _is_nan(cell) else cell for name, cell in row.items()}) + "\n"
        with self.path.open("ab") as file:
            if self._torn:
                file.truncate(file.tell() - self._torn)
            file.write(self._line_end + line.encode())
            self._torn, self._line_end = 0, b""
            file.flush()
            os.fsync(file.fileno())

    def _check(self, lines: list[bytes]) -> None:
        header = _object(lines[0])
        if header.get("format") != _FORMAT or not isinstance(header.get("version"), int):
            if any(_is_row(_object(line)) for line in lines[:100]):
                raise InputError(
                    f"the header of {self.path} is damaged; make its first line {_HEADER.decode().strip()}"
                )
            raise InputError(
                f"{self.path} is not a sweep's checkpoint, or is damaged; "
                "choose another path, or delete the file to start again"
            )
        if header.get("version") != _VERSION:
            raise InputError(f"{self.path} has format version {header.get('version')}; it needs a newer jaxvbnet")


def _is_row(row: Row) -> bool:
    return all(name in row and isinstance(row[name], kind) for name, kind in _FIELDS.items())


def _object(line: bytes) -> Row:
    try:
        value = json.loads(line)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _is_nan(cell: object) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
