"""Finding the columns of a table that tell the time, and checking that they advance evenly."""

import re
import warnings
from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._errors import InputError, warn
from jaxvbnet._recordings.table import Table

_UNIT = r"(\s*[(\[].*[)\]]|[ _./](s|ms|us|ns|secs?|seconds|min|minutes|h|hrs?|hours|d|days|utc))?"
_TIME_NAME = re.compile(r"(time|date)[ _]?(stamp|time|point|step)?s?" + _UNIT, re.IGNORECASE)
# These could as well be measurements (T for temperature), so they count only if they rise.
_COUNTER_NAME = re.compile(
    r"(t|index|idx|id|step|sample|frame|year|month|week|day|hours?|minutes?|seconds?|unnamed: 0|)" + _UNIT,
    re.IGNORECASE,
)
_DATE_OR_HOUR = re.compile(
    r"\d+[-/.]\d+[-/.]\d+|^\d{4}-\d\d$|\d:\d\d|\d[ -][a-z]{3,}[ -]\d|^[a-z]{3,}\.? \d+,? \d{4}", re.I
)
_UNEVEN = 0.25  # of the usual step; leaves room for months, and for rounded times


def is_time_name(name: Hashable) -> bool:
    return isinstance(name, str) and _TIME_NAME.fullmatch(name) is not None


def is_date(cell: str) -> bool:
    return _DATE_OR_HOUR.search(cell) is not None


def find_clocks(table: Table, candidates: list[str]) -> list[str]:
    """The candidates that hold dates, or are named like the time, or count the rows."""

    def is_clock(name: str) -> bool:
        if is_time_name(name) or is_date(table.cells(name)[0]):
            return True
        named = _COUNTER_NAME.fullmatch(name) is not None
        if not named and name != table.names[0]:
            return False
        try:
            steps = np.diff(table.numbers(name))[table.continues]
        except InputError:
            return False
        return steps.size > 0 and bool(np.all(steps > 0)) and (named or bool(np.allclose(steps, steps[0], 0.02, 0)))

    return list(filter(is_clock, candidates))


def check_clock(table: Table, clocks: list[str]) -> None:
    """Refuse times that stand still or run backwards, and warn of uneven steps.

    Of several clocks, dates go first (a date and an hour are read together), then a name like "time".
    """
    dated = [name for name in clocks if is_date(table.cells(name)[0])]
    name = (dated or sorted(clocks, key=is_time_name, reverse=True))[0]
    readings = list(_seconds(table, dated)) if dated else [table.numbers(name)]
    if not readings:
        raise InputError(
            f"{table.path}, column {name!r}: cannot read every cell as a date; write them like "
            "2024-03-31 14:00, or leave the column out with --ignore"
        )
    steps = min((np.diff(times) for times in readings), key=lambda steps: _irregular(steps, table).sum())

    for row in np.flatnonzero((steps <= 0) & table.continues) + 1:
        cells = table.cells(name)
        raise InputError(
            f"{table.place(row, name)}: the time goes from {cells[row - 1]} to {cells[row]}. Sort the rows, or "
            "put a blank line between experiments, or name the time column with --time"
        )
    irregular = _irregular(steps, table)
    if (uneven := np.flatnonzero(irregular & table.continues) + 1).size:
        warn(
            f"{table.place(uneven[0], name)}: the time step changes ({uneven.size} in all), but samples are taken "
            "as evenly spaced; put a blank line at each gap, or resample"
        )
    if (seamless := np.flatnonzero(~irregular & ~table.continues) + 1).size:
        warn(
            f"{table.place(seamless[0], name)}: the blank line above starts a new experiment although the time "
            "runs on; remove it if this is one recording"
        )


def _irregular(steps: Float[np.ndarray, " step"], table: Table) -> np.ndarray:
    usual = np.median(steps[table.continues])
    return (steps <= 0) | (np.abs(steps - usual) > _UNEVEN * abs(usual))


def _seconds(table: Table, names: list[str]) -> Iterator[Float[np.ndarray, " row"]]:
    """Every way to read the dates. Only their order and spacing matter, so 01/02 need not be settled."""
    dates = table.cells(names[0])
    joined = [" ".join(cells) for cells in zip(*map(table.cells, names), strict=True)]
    for cells in [joined] if len(names) == 1 else [joined, dates]:
        for options in ({"dayfirst": False}, {"dayfirst": True}, {"format": "ISO8601"}):
            with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
                times = pd.to_datetime(cells, utc=True, **options)  # type: ignore[call-overload]
                if not times.hasnans:
                    yield (times - times[0]).total_seconds().to_numpy()
