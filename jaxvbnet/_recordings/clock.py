"""Finding the columns of a table that tell the time, and checking that they advance evenly."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxvbnet._errors import InputError, warn
from jaxvbnet._recordings.table import Table

_UNIT = r"(\s*[(\[].*[)\]]|[ _./](s|ms|us|ns|secs?|seconds|min|minutes|h|hrs?|hours|d|days|utc))?"
_TIME_NAME = re.compile(r"(time|date)[ _]?(stamp|time|point|step)?s?" + _UNIT, re.IGNORECASE)
_COUNTER_NAME = re.compile(
    r"(index|idx|step|sample|frame|elapsed|year|month|week|day|hours?|minutes?|seconds?|unnamed: 0)" + _UNIT,
    re.IGNORECASE,
)
_DOUBTFUL_NAME = re.compile(r"(t|id|)" + _UNIT, re.IGNORECASE)  # T can be a temperature
_DATE_OR_HOUR = re.compile(
    r"\d+[-/.]\d+[-/.]\d+|^\d{4}-\d\d$|\d:\d\d|\d[ -][a-z]{3,}[ -]\d|^[a-z]{3,}\.? \d+,? \d{4}", re.I
)
_HOUR = re.compile(r"\d\d?:\d\d(:[\d.]+)?")
_MOSTLY = 0.8
_UNEVEN = 0.25  # of the usual step; leaves room for months, and for rounded times


def is_time_name(name: Hashable) -> bool:
    return isinstance(name, str) and _TIME_NAME.fullmatch(name) is not None


def is_date(cell: str) -> bool:
    return _DATE_OR_HOUR.search(cell) is not None


def find_clocks(table: Table, candidates: list[str]) -> list[str]:
    """The candidates that hold dates, or are named like the time, or count the rows."""

    def is_clock(name: str) -> bool:
        if is_time_name(name) or _COUNTER_NAME.fullmatch(name) or is_date(table.cells(name)[0]):
            return True
        doubtful = _DOUBTFUL_NAME.fullmatch(name) is not None
        if not doubtful and name != table.names[0]:
            return False
        try:
            steps = np.diff(table.numbers(name))[table.continues]
        except InputError:
            return False
        # A clock that runs backwards, skips or restarts is still a clock, and must face the checks.
        usual = np.median(steps)
        alike = steps * usual > 0 if doubtful else np.abs(steps - usual) < 0.02 * abs(usual)
        return bool(alike.mean() >= _MOSTLY)

    return list(filter(is_clock, candidates))


def check_clock(table: Table, clocks: list[str]) -> None:
    """Of several clocks, dates go first (a date and an hour are read together), then a name like "time"."""
    dated = [name for name in clocks if is_date(table.cells(name)[0])]
    names = dated or [name for name in clocks if is_time_name(name)][:1] or clocks
    readings = [np.diff(times) for times in (_seconds if dated else _counts)(table, names)]
    if not readings:
        raise InputError(
            f"{table.path}, column {names[0]!r}: cannot read every cell as a date; write them like "
            "2024-03-31 14:00, or leave the column out with --ignore"
        )
    steps = min(readings, key=lambda steps: _irregular(steps, table.continues).sum())
    remedy = "put a blank line between experiments, or correct the time column with --time or --no-time"
    _check_steps(steps, table.continues, table.cells(names[0]), lambda row: table.place(row, names[0]), remedy)
    if (seamless := np.flatnonzero(~_irregular(steps, table.continues) & ~table.continues) + 1).size:
        warn(
            f"{table.place(seamless[0], names[0])}: a new experiment starts here although the time runs on; "
            "remove the blank line or header above if this is one recording"
        )


def check_index(index: pd.Index, place: str) -> None:
    """The same checks for a frame whose index holds times."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        steps = np.diff(times.values) / np.timedelta64(1, "s")
    elif is_time_name(index.name) and index.dtype.kind in "iuf":
        steps = np.diff(index.to_numpy(float))
    else:
        return
    if steps.size:
        remedy = "pass separate experiments as a list"
        _check_steps(steps, np.ones(len(steps), bool), index, lambda row: f"{place}, row {row}", remedy)


def _check_steps(
    steps: Float[np.ndarray, " step"],
    continues: Bool[np.ndarray, " step"],
    labels: list[str] | pd.Index,
    place: Callable[[int], str],
    remedy: str,
) -> None:
    """Refuse times that stand still or run backwards, and warn of uneven steps."""
    if (backwards := ~(steps > 0) & continues).any():
        row = int(backwards.argmax()) + 1
        raise InputError(
            f"{place(row)}: the time goes from {labels[row - 1]} to {labels[row]}. "
            f"Sort the rows, oldest first, or {remedy}"
        )
    if uneven := (np.flatnonzero(_irregular(steps, continues) & continues) + 1).tolist():
        warn(
            f"{place(uneven[0])}: the time step changes ({len(uneven)} in all), but samples are taken as evenly "
            "spaced; split the recording into experiments at its gaps, or resample"
        )


def _irregular(steps: Float[np.ndarray, " step"], continues: Bool[np.ndarray, " step"]) -> Bool[np.ndarray, " step"]:
    usual = np.median(steps[continues])
    return (steps <= 0) | (np.abs(steps - usual) > _UNEVEN * abs(usual))


def _counts(table: Table, names: list[str]) -> Iterator[Float[np.ndarray, " row"]]:
    """Every way to read numbers as the time: alone, as dates like 20240331, or together like year and month."""
    columns = np.array([table.numbers(name) for name in names])
    yield from columns
    if all(len(cell) == 8 for cell in table.cells(names[0])):
        with suppress(ValueError):
            days = pd.to_datetime(table.cells(names[0]), format="%Y%m%d")
            yield (days - days[0]).total_seconds().to_numpy()
    for coarsest_first in (columns, columns[::-1]) if len(names) > 1 else ():
        yield np.unique(coarsest_first, axis=1, return_inverse=True)[1].ravel()


def _seconds(table: Table, names: list[str]) -> Iterator[Float[np.ndarray, " row"]]:
    """Every way to read the dates. Only their order and spacing matter, so 01/02 need not be settled."""
    dates = table.cells(names[0])
    joined = [" ".join(cells) for cells in zip(*map(table.cells, names), strict=True)]
    for cells in [joined] if len(names) == 1 else [joined, dates]:
        for options in ({"dayfirst": False}, {"dayfirst": True}, {"format": "ISO8601"}):
            with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
                times = pd.to_datetime(cells, utc=True, **options)  # type: ignore[call-overload]
                if not times.hasnans:
                    seconds = (times - times[0]).total_seconds().to_numpy()
                    yield seconds
                    if _HOUR.fullmatch(cells[0]):  # hours without a date can pass midnight
                        yield np.unwrap(seconds, period=24 * 3600)
