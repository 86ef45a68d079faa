"""Columns of states, and of numbers with a unit, as plain numbers."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jaxvbnet._data.readers.cells import STATES, is_missing, is_number, is_value, quantity
from jaxvbnet._data.readers.table import Table
from jaxvbnet._errors import listing, warn

_ACCOUNTED = re.compile(r"^\(([$€£¥]?\d[^()]*)\)$|^(\d[\d.,' ]*)-$")
_LEADING_MINUS = re.compile(r"\n-[^\n]")


def holds_states(table: Table, name: str) -> bool:
    """Such as on and off. Zeros and ones may stand among them."""
    if (first := table.first_text(name).lower()) not in STATES and first not in ("0", "1"):
        return False
    words = {cell.lower() for cell in set(table.cells(name)) if not is_missing(cell)} - {"0", "1"}
    return bool(words) and words <= STATES.keys()


def as_plain_numbers(table: Table, clocks: Collection[str], missing: Sequence[str]) -> Table:
    """With the codes for missing values empty, whether or not they carry the unit."""
    table = table.without(missing)
    texts = [name for name in table.names if name not in clocks and table.first_text(name)]
    if states := [name for name in texts if holds_states(table, name)]:
        columns = {name: [STATES.get(cell.lower(), _digit(cell)) for cell in table.cells(name)] for name in states}
        table = table.with_columns({name: np.array(column, float) for name, column in columns.items()})
        table = table.noting(f"states as 0 and 1 in {listing(states, 4)}")
    table = _with_leading_signs(table, [name for name in texts if name not in states])
    units: dict[str, list[str]] = {}
    bare = {}
    for name in texts:
        if first := quantity(table.first_text(name)):
            cells = table.cells(name)
            split = [("", first[1]) if is_missing(cell) else quantity(cell) for cell in cells]
            # A cell with another unit stays, to be named in an error. One without any would pass as a number.
            if not any(map(is_number, cells)):
                bare[name] = [
                    parts[0] if parts and parts[1] == first[1] else cell
                    for parts, cell in zip(split, cells, strict=True)
                ]
                units.setdefault(first[1], []).append(name)
    if units:
        shown = [f"{unit!r} in {listing(names, 4)}" for unit, names in units.items()]
        table = table.with_columns(bare).without(missing)
        table = table.noting(f"dropped the unit {', '.join(shown[:4])}" + " and others" * (len(shown) > 4))
    return table


def _with_leading_signs(table: Table, names: list[str]) -> Table:
    """Accounts write (4.5) or 4.5- for −4.5, and then never both ways. Brackets can also mean "provisional"."""
    signed = {}
    for name in names:
        joined = "\n" + "\n".join(table.cells(name)) + "\n"
        if ("\n(" in joined or "-\n" in joined) and not _LEADING_MINUS.search(joined):
            cells = [_ACCOUNTED.sub(r"-\1\2", cell) for cell in table.cells(name)]
            if cells != list(table.cells(name)) and all(is_value(cell) or is_missing(cell) for cell in cells):
                signed[name] = cells
    if bracketed := [name for name in signed if any(cell.startswith("(") for cell in table.cells(name))]:
        warn(f"{table.path}: numbers in brackets are read as negative, in {listing(bracketed)}")
    return table.with_columns(signed)


def _digit(cell: str) -> float:
    return np.nan if is_missing(cell) else float(cell == "1")
