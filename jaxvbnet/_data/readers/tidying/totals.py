"""Rows of totals and other summaries."""

import re
from dataclasses import replace

import numpy as np

from jaxvbnet._data.readers.cells import is_missing, is_number
from jaxvbnet._data.readers.table import Table
from jaxvbnet._errors import InputError

_SUMMARY = re.compile(
    r"((grand|sub|column|overall)[- ]?)?(totals?|sum|summe|gesamt|insgesamt|all|mean|average|avg|mittelwert|median"
    r"|min|minimum|max|maximum|count|sd|std|stdev|std\.? ?dev|standard deviation)\.?( \(.*\))?:?",
    re.IGNORECASE,
)
_FEWEST_ROWS = 8  # with fewer, a sample can equal the sums by chance


def summary_label(cells: list[str]) -> str | None:
    """The word that makes a row a summary. It comes first."""
    first = next((cell for cell in cells if cell), "")
    return first if _SUMMARY.fullmatch(first) else None


def without_sums(table: Table) -> Table:
    """Without a last row that has no time and no label of its own, and whose numbers are the sums of their columns."""
    if len(table.lines) < _FEWEST_ROWS or table.labels:
        return table
    sums = beyond = 0
    for name, column in table.columns.items():
        last = column[-1]
        if (is_missing(last) or summary_label([last])) if isinstance(last, str) else np.isnan(last):
            continue
        if isinstance(last, str) and not is_number(last):
            return table
        try:
            values = table.numbers(name)
        except InputError:
            return table
        above = values[:-1][~np.isnan(values[:-1])]
        with np.errstate(over="ignore", invalid="ignore"):
            if not above.size or not abs(values[-1] - above.sum()) <= 0.01 * above.std() + 1e-5 * abs(values[-1]):
                return table
        sums += bool(np.ptp(above))
        beyond += abs(values[-1]) > np.abs(above).max()
    if sums < 2 or not beyond:
        return table
    columns = {name: column[:-1] for name, column in table.columns.items()}
    shorter = replace(table, columns=columns, lines=table.lines[:-1], continues=table.continues[:-1])
    return shorter.noting(f"left out the totals in {table.words[0]} {table.lines[-1]}")
