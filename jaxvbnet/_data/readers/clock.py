"""Reading the columns of a table that tell the time."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate

import numpy as np
import pandas as pd

from jaxvbnet._data.dates.centuries import with_centuries
from jaxvbnet._data.dates.parts import SECONDS, counted, part_number, unit_named, unit_of_label
from jaxvbnet._data.dates.periods import is_period, packed_periods, read_periods
from jaxvbnet._data.dates.serials import serial_dates
from jaxvbnet._data.dates.texts import date_readings, has_short_year, is_date
from jaxvbnet._data.readers.cells import is_missing, is_number
from jaxvbnet._data.readers.clock_columns import MOSTLY, Runs, leading_clocks, steps_within
from jaxvbnet._data.readers.table import Table
from jaxvbnet._data.timeline import UNEVEN, as_numbers
from jaxvbnet._errors import InputError

_HOURS = "hour", "minute", "second"


def read_times(
    table: Table, clocks: list[str], runs: Runs, date_format: str | None, may_join: bool
) -> tuple[pd.Index, Runs]:
    """Each row's time, and the experiments, which go on over a blank line where the time does."""
    dated = [name for name in clocks if date_format or is_date(table.first_text(name))]
    names = dated or leading_clocks(table, clocks) or clocks
    table = with_years_filled(table, names)
    for name in names:
        if empty := [row for row, cell in enumerate(table.cells(name)) if is_missing(cell)]:
            raise InputError(f"{table.place(empty[0], name)}: the time is missing; fill it in, or remove the row")
    readings = list(_dates(table, names, date_format) if dated else _counts(table, names))
    if dated and not date_format and has_short_year(table.first_text(dated[0]), None):
        # 24/03/01 rarely has its year first, so that reading must be even where no other is.
        most = min([(1 - MOSTLY) * len(table.lines), *(_faults(index, runs)[0] - 1 for index in readings)])
        rare = _dates(table, names, None, year_first=True) if most >= 0 else ()
        readings += [index for index in rare if _faults(index, runs)[0] <= most]
    if len(dated) == 1 and (hours := [name for name in clocks if name != dated[0] and unit_named(name) in _HOURS]):
        readings = [_with_hours(table, days, hours) for days in readings]
    if not readings:
        cells = table.cells(names[0])
        if not date_format and is_period(cells[0]):
            odd = [row for row, cell in enumerate(cells) if read_periods([cells[0], cell]) is None]
            raise InputError(
                f"{table.place(odd[0], names[0])}: {cells[odd[0]]!r} is not a period of the calendar, or not as long "
                "as the first; correct or remove it"
            )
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
                "or --experiment, or correct the time column with --time or --no-time. For a table with a row for "
                "each node and time, name its columns of names and values with --long NAME,VALUE"
            )
    return index.rename("time"), runs


def counted_days(table: Table, clocks: list[str], times: pd.Index) -> pd.Index | None:
    """The dates, if the times are a spreadsheet's serial numbers."""
    if len(clocks) > 1 or times.dtype.kind != "f" or not is_number(table.cells(clocks[0])[0]):
        return None
    dates = serial_dates(clocks[0], times.to_numpy())
    return None if dates is None else dates.rename("time")


def with_years_filled(table: Table, clocks: list[str]) -> Table:
    """Beside months or quarters, a year is often written only in its first row."""
    years = [name for name in clocks if unit_named(name) == "year" and table.first_text(name) and len(clocks) > 1]
    return table.with_columns({name: list(accumulate(table.cells(name), _or_above)) for name in years})


def _or_above(above: str, cell: str) -> str:
    return cell or above


def _with_hours(table: Table, days: pd.Index, hours: list[str]) -> pd.Index:
    """Only if the dates have no hours of their own."""
    if not isinstance(days, pd.DatetimeIndex) or not days.has_duplicates or not days.equals(days.normalize()):
        return days
    seconds = np.sum([SECONDS[unit_named(name) or ""] * table.numbers(name) for name in hours], axis=0)
    return days if np.isnan(seconds).any() else days + pd.to_timedelta(seconds, unit="s")


def _irregular(steps: np.ndarray, usual: float) -> np.ndarray:
    return (steps <= 0) | (np.abs(steps - usual) > UNEVEN * abs(usual))


def _faults(index: pd.Index, runs: Runs) -> tuple[int, int]:
    """How many steps are uneven, and how many rows out of order."""
    in_order, as_given = (steps_within(as_numbers(index), runs, order) for order in (np.sort, np.asarray))
    return int(_irregular(in_order, np.median(in_order) if in_order.size else 0).sum()), int(np.sum(as_given <= 0))


def _most_regular(table: Table, name: str, readings: list[pd.Index], runs: Runs, dated: bool) -> pd.Index:
    """01/02 need not be settled, if both readings give the same steps, but for a leap day."""
    faults = partial(_faults, runs=runs)
    best, *others = sorted(readings, key=faults)
    for other in others if dated else ():
        (uneven, unsorted), (other_uneven, other_unsorted) = faults(best), faults(other)
        evener = uneven < other_uneven and uneven <= (1 - MOSTLY) * len(best)
        settled = evener or (not unsorted and other_unsorted)
        if not settled and (differs := np.abs(as_numbers(other) - as_numbers(best)) > 2 * SECONDS["day"]).any():
            row = int(np.argmax(differs))
            raise InputError(
                f"{table.place(row, name)}: {table.cells(name)[row]!r} could have the day or the month first; "
                "say which with --date-format, such as %d/%m/%Y"
            )
    return best


def _joined(times: np.ndarray, runs: Runs) -> Runs:
    """The rows must follow each other in the file."""
    if len(runs) == 1 or not (within := steps_within(times, runs)).size:
        return runs
    usual, starts = np.median(within), np.array([run[0] for run in runs[1:]])
    breaks = _irregular((times[starts] - times[starts - 1]) * np.sign(usual), abs(usual))
    return np.split(np.arange(len(times)), starts[breaks])


def _counts(table: Table, names: list[str]) -> Iterator[pd.Index]:
    """Every way to read numbers as the time: alone, as dates like 20240331, or together like year and month."""
    units = [unit_named(name) or unit_of_label(table.first_text(name)) for name in names]
    labelled = [name for name in names if part_number(first := table.first_text(name)) != first and "year" in units]
    table = table.with_columns({name: list(map(part_number, table.cells(name))) for name in labelled})
    columns = np.array([_without_unit(table, name).numbers(name) for name in names])
    if "year" in units and _passes_a_century(years := columns[units.index("year")]):
        years[:] = with_centuries(years.astype(int))
    parts = {unit: column for unit, column in zip(units, columns, strict=True) if unit}
    if (counts := counted(parts)) is None and labelled:
        raise InputError(
            f"{table.path}, column {labelled[0]!r}: not every cell is a period of its year; remove rows such as "
            "M13, the annual average"
        )
    if counts is not None and (len(parts) == len(names) or len(set(counts)) == len(counts)):
        yield pd.Index(counts)
        return
    yield from map(pd.Index, columns)
    yield from packed_periods(columns[0])
    if np.all((columns[0] >= 1e7) & (columns[0] < 1e8)):
        with suppress(ValueError):
            yield pd.to_datetime(list(table.cells(names[0])), format="%Y%m%d")
    elif 1e5 <= columns[0].max() < 1e6 and not np.any(columns[0] % 1):
        yield from date_readings([f"{number:06.0f}" for number in columns[0]], "%y%m%d")
    for coarsest_first in (columns, columns[::-1]) if len(names) > 1 else ():
        yield pd.Index(np.unique(coarsest_first, axis=1, return_inverse=True)[1].ravel())


def _passes_a_century(years: np.ndarray) -> bool:
    """As 98, 99, 0, 1 does. Years that count from zero may just start again."""
    return bool(np.isin(years, range(100)).all() and years[0] > 0 and np.any(np.abs(np.diff(years)) == 99))


def _without_unit(table: Table, name: str) -> Table:
    """From cells like 0h, 2h, 4h, if all have the same."""
    unit = re.search(r"(?<=\d) ?[a-zA-Z]+$", table.first_text(name))
    if not unit or not all(cell.endswith(unit[0]) for cell in table.cells(name)):
        return table
    return table.with_columns({name: [cell.removesuffix(unit[0]) for cell in table.cells(name)]})


def _dates(table: Table, names: list[str], date_format: str | None, year_first: bool = False) -> Iterator[pd.Index]:
    """Every way to read the dates."""
    joined = [" ".join(cells) for cells in zip(*map(table.cells, names), strict=True)]
    for cells in [joined] if len(names) == 1 else [joined, table.cells(names[0])]:
        yield from date_readings(cells, date_format, year_first)
