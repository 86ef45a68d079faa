"""A file's columns, of text or of numbers, with the place that each row came from."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._data.readers.cells import GROUPED, NUMBER, is_missing, is_number, quantity
from jaxvbnet._errors import InputError, listing

Column = Sequence[str] | Float[np.ndarray, " row"]


def named_columns(path: str, names: Sequence[str], columns: Sequence[Column]) -> dict[str, Column]:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path} has more than one column named {listing(repeated)}")
    return dict(zip(names, columns, strict=True))


@dataclass(frozen=True)
class Table:
    path: str  # with the sheet or the variable
    columns: dict[str, Column]
    lines: Int[np.ndarray, " row"]
    continues: Bool[np.ndarray, " row-1"]  # false where a blank line or a header lies before the next row
    words: tuple[str, str] = "line", "column"  # what the file calls a sample's place, and a channel's
    decimal: str | None = None
    inputs: tuple[str, ...] = ()  # that the file itself declares
    clocks: tuple[str, ...] = ()  # likewise
    labels: tuple[str, ...] = ()  # likewise: they tell experiments or channels apart
    notes: tuple[str, ...] = ()  # what was left out or changed, for the line that says what was read
    own_lines: dict[str, Int[np.ndarray, " row"]] = field(default_factory=dict)  # of the columns from a long table
    bad_lines: tuple[int, ...] = ()  # whose values a quality flag rejects

    @classmethod
    def unbroken(cls, path: str, columns: dict[str, Column]) -> "Table":
        rows = len(next(iter(columns.values()), ()))
        if not rows:
            raise InputError(f"{path} holds no data")
        return cls(path, columns, np.arange(rows) + 1, np.ones(rows - 1, bool), ("sample", "column"), ".")

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    @property
    def blocks(self) -> list[Int[np.ndarray, " _row"]]:
        """The rows between blank lines or repeated headers."""
        return np.split(np.arange(len(self.lines)), np.flatnonzero(~self.continues) + 1)

    def spelled_like(self, names: Sequence[str]) -> "Table":
        """With the letter case of `names`, where that leaves no doubt. If two are alike, the first counts."""
        alike = Counter(name.casefold() for name in self.columns)
        spellings = {name.casefold(): name for name in reversed(names) if alike[name.casefold()] == 1}

        def spelled(name: str) -> str:
            return spellings.get(name.casefold(), name)

        return replace(
            self,
            columns={spelled(name): column for name, column in self.columns.items()},
            inputs=tuple(map(spelled, self.inputs)),
            clocks=tuple(map(spelled, self.clocks)),
            labels=tuple(map(spelled, self.labels)),
            own_lines={spelled(name): lines for name, lines in self.own_lines.items()},
        )

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def with_columns(self, columns: Mapping[str, Column]) -> "Table":
        return replace(self, columns={**self.columns, **columns})

    def dropping(self, names: Iterable[str]) -> "Table":
        gone = set(names)
        return replace(self, columns={name: column for name, column in self.columns.items() if name not in gone})

    def without(self, codes: Sequence[str]) -> "Table":
        """With the cells that hold one of these codes empty, however a number is spelled."""
        texts = {code.casefold() for code in codes}
        numbers = [float(code.replace(",", ".")) for code in codes if NUMBER.fullmatch(code)]

        def is_code(cell: str) -> bool:
            return cell.casefold() in texts or bool(NUMBER.fullmatch(cell) and float(cell.replace(",", ".")) in numbers)

        def cleared(column: Column) -> Column:
            if isinstance(column, np.ndarray):
                return np.where(np.isin(column, numbers), np.nan, column)
            return ["" if is_code(cell) else cell for cell in column]

        return (
            replace(self, columns={name: cleared(column) for name, column in self.columns.items()}) if codes else self
        )

    def cells(self, name: str) -> Sequence[str]:
        column = self.columns[name]
        return [f"{value:.15g}" for value in column] if isinstance(column, np.ndarray) else column

    def first_text(self, name: str) -> str:
        column = self.columns[name]
        return "" if isinstance(column, np.ndarray) else next((cell for cell in column if not is_missing(cell)), "")

    def place(self, row: int | np.integer, name: str) -> str:
        return f"{self.path}, {self.words[0]} {self.own_lines.get(name, self.lines)[row]}, {self.words[1]} {name!r}"

    def numbers(self, name: str) -> Float[np.ndarray, " row"]:
        """NaN where a value is missing."""
        column = self.columns[name]
        values = column if isinstance(column, np.ndarray) else self._parsed(name, column)
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            cell = self.cells(name)[row]
            raise InputError(
                f"{self.place(row, name)}: {cell!r} is {'too large' if is_number(cell) else 'not a finite number'}"
            )
        return values

    def _parsed(self, name: str, cells: Sequence[str]) -> Float[np.ndarray, " row"]:
        joined = "".join(cells)
        if "_" not in joined and not ("." in joined and self._mark == ","):
            with suppress(ValueError):
                return np.array(list(map(float, cells)))
        return np.array([self._number(row, name, cell) for row, cell in enumerate(cells)])

    def _number(self, row: int, name: str, cell: str) -> float:
        if is_missing(cell):
            return np.nan
        mark = self._mark
        if mark and GROUPED[mark].fullmatch(cell):
            return float(re.sub(f"[^-+0-9{mark}]", "", cell).replace(",", "."))
        if NUMBER.fullmatch(cell) and ("." if mark == "," else ",") not in cell:
            return float(cell.replace(",", "."))
        if is_number(cell):
            raise InputError(
                f"{self.place(row, name)}: the mark in {cell!r} could be for decimals or thousands; "
                "the file must use one decimal mark; name it with --decimal point or --decimal comma"
            )
        if cell.startswith("="):
            raise InputError(
                f"{self.place(row, name)}: the formula {cell!r} has no stored value; open the file in a spreadsheet "
                "program, recalculate and save it, or leave the column out with --ignore"
            )
        if quantity(cell):
            raise InputError(
                f"{self.place(row, name)}: {cell!r} is not a finite number; a unit is dropped only if every number of "
                "the column has the same one. Correct the cell, or pass it to --missing if it means a missing value"
            )
        raise InputError(
            f"{self.place(row, name)}: {cell!r} is not a finite number; if it means a missing value pass it to "
            "--missing; or leave the column out with --ignore, or pass it to --experiment if it marks the experiments"
        )

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if some numbers allow only the one, and none only the other."""
        if self.decimal:
            return self.decimal
        texts = [column for column in self.columns.values() if not isinstance(column, np.ndarray)]
        if not any("," in "".join(column) for column in texts):
            return "."
        marks = {
            max(".,", key=cell.rfind)
            for column in texts
            for cell in column
            if is_number(cell) and (set(".,") <= set(cell) or re.search(r"(^[-+]?0?|\d{4})[.,]|[.,](?!\d{3}\b)", cell))
        }
        return marks.pop() if len(marks) == 1 else None
