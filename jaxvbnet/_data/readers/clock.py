"""Finding the columns of a table that tell the time, and reading them."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxvbnet._data.readers.table import Table, is_missing
from jaxvbnet._data.timeline import UNEVEN, UNIT, as_numbers, is_time_name
from jaxvbnet._errors import InputError

_COUNTER_NAME = re.compile(
    r"(index|idx|step|sample|frame|elapsed|year|month|week|day|hours?|minutes?|seconds?|unnamed: 0)" + UNIT,
    re.IGNORECASE,
)
_DOUBTFUL_NAME = re.compile(r"(t|id|row|trial|epoch|)" + UNIT, re.IGNORECASE)  # T can be a temperature
_DATE_OR_HOUR = re.compile(
    r"\d+[-/]\d+[-/]\d+|\d+\.\d\d?\.\d+|^\d{4}-\d\d$|\d:\d\d|\d[ -][a-z]{3,}\.?,?[ -]\d|^[a-z]{3,}\.? \d+,? \d{4}", re.I
)
_HOUR = re.compile(r"\d\d?:\d\d(:[\d.]+)?")
_MOSTLY = 0.8

Runs = list[Int[np.ndarray, " row"]]  # the rows of each experiment


def is_date(cell: str) -> bool:
    return _DATE_OR_HOUR.search(cell) is not None


def find_clocks(table: Table, candidates: list[str], runs: Runs) -> list[str]:
    """The candidates that hold dates, or are named like the time, or count the rows."""
    first = candidates[:1]

    def is_clock(name: str) -> bool:
        if is_time_name(name) or _COUNTER_NAME.fullmatch(name) or is_date(table.first_text(name)):
            return True
        doubtful = _DOUBTFUL_NAME.fullmatch(name) is not None
        if not doubtful and name not in first:
            return False
        try:
            values = table.numbers(name)
        except InputError:
            return False
        # A clock that runs backwards, skips, restarts or is shuffled is still a clock, and must face the checks.
        steps, in_order = (_steps(values, runs, order) for order in (np.asarray, np.sort))
        if not steps.size:
            return False
        one_way = doubtful and np.mean(steps * np.median(steps) > 0) >= _MOSTLY
        return bool(one_way or _mostly_equal(steps) or (in_order.all() and _mostly_equal(in_order)))

    return list(filter(is_clock, candidates))


def read_times(
    table: Table, clocks: list[str], runs: Runs, date_format: str | None, may_join: bool
) -> tuple[pd.Index, Runs]:
    """Each row's time, and the experiments, which go on over a blank line where the time does.

    Of several clocks, dates go first (a date and an hour are read together), then a name like "time".
    """
    dated = [name for name in clocks if date_format or is_date(table.first_text(name))]
    names = dated or [name for name in clocks if is_time_name(name)][:1] or clocks
    for name in names:
        if empty := [row for row, cell in enumerate(table.cells(name)) if is_missing(cell)]:
            raise InputError(f"{table.place(empty[0], name)}: the time is missing; fill it in, or remove the row")
    readings = list(_dates(table, names, date_format) if dated else _counts(table, names))
    if not readings:
        cells = table.cells(names[0])
        if not date_format and (odd := [row for row, cell in enumerate(cells) if not is_date(cell)]):
            raise InputError(f"{table.place(odd[0], names[0])}: {cells[odd[0]]!r} is not a date; correct or remove it")
        raise InputError(
            f"{table.path}, column {names[0]!r}: cannot read every cell as a date; give their form with "
            "--date-format, such as %d.%m.%Y, or leave the column out with --ignore"
        )
    index = _most_regular(table, names[0], readings, runs, bool(dated))
    times = as_numbers(index)
    runs = _joined(times, runs) if may_join else runs
    for run in runs:
        order = run[np.argsort(times[run], kind="stable")]
        if (same := np.flatnonzero(np.diff(times[order]) == 0)).size:
            before, again = order[same[0]], order[same[0] + 1]
            raise InputError(
                f"{table.place(again, names[0])}: the time {table.cells(names[0])[again]} is repeated from "
                f"{table.words[0]} {table.lines[before]}. Remove one of the two, mark experiments with blank lines "
                "or --experiment, or correct the time column with --time or --no-time. A long table, with a row for "
                "each node and time, must first get a column for each node"
            )
    return index.rename("time"), runs


def _steps(times: np.ndarray, runs: Runs, order: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
    return np.concatenate([np.diff(order(times[run])) for run in runs])


def _mostly_equal(steps: np.ndarray) -> bool:
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < 0.02 * abs(usual)) >= _MOSTLY)


def _irregular(steps: np.ndarray, usual: float) -> np.ndarray:
    return (steps <= 0) | (np.abs(steps - usual) > UNEVEN * abs(usual))


def _most_regular(table: Table, name: str, readings: list[pd.Index], runs: Runs, dated: bool) -> pd.Index:
    """01/02 need not be settled, if both readings put the rows in the same order and have the same gaps."""

    def faults(index: pd.Index) -> tuple[int, int]:
        in_order, as_given = (_steps(as_numbers(index), runs, order) for order in (np.sort, np.asarray))
        return int(_irregular(in_order, np.median(in_order) if in_order.size else 0).sum()), int(np.sum(as_given <= 0))

    best, *others = sorted(readings, key=faults)
    for other in others if dated else ():
        (uneven, unsorted), (other_uneven, other_unsorted) = faults(best), faults(other)
        evener = uneven < other_uneven and uneven <= (1 - _MOSTLY) * len(best)
        settled = evener or (not unsorted and (other_unsorted or not other_uneven))
        if not settled and np.ptp(as_numbers(other) - as_numbers(best)) > 0:
            row = int(np.argmax(as_numbers(other) != as_numbers(best)))
            raise InputError(
                f"{table.place(row, name)}: {table.cells(name)[row]!r} could have the day or the month first; "
                "say which with --date-format, such as %d/%m/%Y"
            )
    return best


def _joined(times: np.ndarray, runs: Runs) -> Runs:
    """The rows must follow each other in the file."""
    if len(runs) == 1 or not (within := _steps(times, runs)).size:
        return runs
    usual, starts = np.median(within), np.array([run[0] for run in runs[1:]])
    breaks = _irregular((times[starts] - times[starts - 1]) * np.sign(usual), abs(usual))
    return np.split(np.arange(len(times)), starts[breaks])


def _counts(table: Table, names: list[str]) -> Iterator[pd.Index]:
    """Every way to read numbers as the time: alone, as dates like 20240331, or together like year and month."""
    columns = np.array([_without_unit(table, name).numbers(name) for name in names])
    yield from map(pd.Index, columns)
    if np.all((columns[0] >= 1e7) & (columns[0] < 1e8)):
        with suppress(ValueError):
            yield pd.to_datetime(list(table.cells(names[0])), format="%Y%m%d")
    for coarsest_first in (columns, columns[::-1]) if len(names) > 1 else ():
        yield pd.Index(np.unique(coarsest_first, axis=1, return_inverse=True)[1].ravel())


def _without_unit(table: Table, name: str) -> Table:
    """From cells like 0h, 2h, 4h, if all have the same."""
    unit = re.search(r"(?<=\d) ?[a-zA-Z]+$", table.first_text(name))
    if not unit or not all(cell.endswith(unit[0]) for cell in table.cells(name)):
        return table
    return replace(table, columns=table.columns | {name: [cell.removesuffix(unit[0]) for cell in table.cells(name)]})


def _dates(table: Table, names: list[str], date_format: str | None) -> Iterator[pd.Index]:
    """Every way to read the dates."""
    joined = [" ".join(cells) for cells in zip(*map(table.cells, names), strict=True)]
    guesses: list[dict] = [{"dayfirst": False}, {"dayfirst": True}, {"format": "ISO8601"}]
    if re.match(r"\d{4}\D", joined[0]):  # nobody writes the day between the year and the month
        del guesses[1]
    for cells in [joined] if len(names) == 1 else [joined, list(table.cells(names[0]))]:
        for options in [{"format": date_format}] if date_format else guesses:
            with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
                times = pd.to_datetime(cells, utc=True, **options).tz_localize(None)
                if _HOUR.fullmatch(cells[0]):  # hours without a date can pass midnight
                    seconds = (times - times[0].normalize()).total_seconds().to_numpy()
                    yield pd.to_timedelta(np.unwrap(seconds, period=24 * 3600), unit="s")
                elif not times.hasnans:
                    yield times
