"""The cells of a delimited file, with the line that each came from."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


@dataclass(frozen=True)
class Table:
    path: str
    names: list[str]
    rows: list[list[str]]
    lines: Int[np.ndarray, " row"]
    continues: Bool[np.ndarray, " row-1"]  # whether the next row belongs to the same experiment

    def cells(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row[column] for row in self.rows]

    def place(self, row: int | np.integer, name: str) -> str:
        return f"{self.path}, line {self.lines[row]}, column {name!r}"

    def numbers(self, name: str) -> Float[np.ndarray, " row"]:
        cells = self.cells(name)
        for row, cell in enumerate(cells):
            if not is_number(cell):
                cause = f"{cell!r} is not a finite number" if cell else "the value is missing"
                remedy = "fill it in, or replace the row with a blank line, or leave the column out with --ignore"
                raise InputError(f"{self.place(row, name)}: {cause}; {remedy}")
            if "," in cell and not self._has_decimal_commas:
                raise InputError(
                    f"{self.place(row, name)}: the comma in {cell!r} could mark decimals or thousands; "
                    "save the numbers with one decimal mark and without grouping"
                )
        values = np.array([float(cell.replace(",", ".")) for cell in cells])
        if np.isinf(values).any():
            overflow = np.isinf(values).argmax()
            raise InputError(f"{self.place(overflow, name)}: {cells[overflow]!r} is too large")
        return values

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether no number has a point, and some comma cannot be one between thousands."""
        numbers = [cell for row in self.rows for cell in row if is_number(cell)]
        if any("." in cell for cell in numbers):
            return False
        return any("," in cell and not _GROUPED.fullmatch(cell) for cell in numbers)
