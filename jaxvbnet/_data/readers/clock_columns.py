"""Which columns of a table tell the time. A name suggests it, and the values must bear it out."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxvbnet._data.dates.parts import part_number, unit_named
from jaxvbnet._data.dates.texts import is_date
from jaxvbnet._data.readers.cells import is_missing
from jaxvbnet._data.readers.names import is_counter_name, is_doubtful_name, is_record_name
from jaxvbnet._data.readers.table import Table
from jaxvbnet._data.timeline import as_numbers, is_time_name
from jaxvbnet._errors import InputError

MOSTLY = 0.8

Runs = list[Int[np.ndarray, " row"]]  # the rows of each experiment
Values = Float[np.ndarray, " row"]


def evident_clocks(table: Table, candidates: list[str]) -> list[str]:
    """The candidates that hold dates, or are named like the time or like a part of a date beside its year."""
    has_year = any(unit_named(name) == "year" for name in candidates)

    def is_part(name: str) -> bool:
        if not unit_named(name) and name.lower() != "period":
            return False
        return all(part_number(cell).isdigit() or is_missing(cell) for cell in set(table.cells(name)))

    return [
        name
        for name in candidates
        if name in table.clocks
        or is_time_name(name)
        or is_counter_name(name)
        or is_date(table.first_text(name))
        or (has_year and is_part(name))
    ]


def find_clocks(table: Table, candidates: list[str], runs: Runs, by_name: bool) -> list[str]:
    """The evident ones, and those that count the rows."""
    first, evident = [] if by_name else candidates[:1], set(evident_clocks(table, candidates))
    has_date = any(unit_named(name) == "year" or is_date(table.first_text(name)) for name in evident)
    in_parts = has_date or (not by_name and sum(unit_named(name) is not None for name in evident) > 1)
    unordered = []

    def is_clock(name: str) -> bool:
        # In memory nothing says what was read, so a node called "index" must not pass as the time by its name alone.
        unsure = by_name and is_counter_name(name) and not (has_date and unit_named(name)) and name not in table.clocks
        doubtful = unsure or is_doubtful_name(name)
        if not (name in evident or doubtful or name in first):
            return False
        if (values := _plain_numbers(table, name)) is None:
            return name in evident and (not unsure or is_date(table.first_text(name)))
        if name in table.clocks or (in_parts and name in evident and _is_date_part(name, values)):
            return True
        # A clock that runs backwards, skips, restarts or is shuffled is still a clock, and must face the checks.
        steps, in_order = (steps_within(values, runs, order) for order in (np.asarray, np.sort))
        if steps.size and (_mostly_equal(steps) or (in_order.all() and _mostly_equal(in_order))):
            return True
        if name not in evident or unsure:
            return doubtful and _one_way(steps)
        if not (steps := steps[np.abs(steps) > 0]).size or _one_way(steps) or _recur_equally(values):
            return True
        if np.std(steps) > np.nanstd(values) and (is_time_name(name) or _are_whole(values)):
            unordered.append(name)
        return False

    if not (clocks := list(filter(is_clock, candidates))) and unordered:
        raise InputError(
            f"{table.path}, column {unordered[0]!r}: the values are in no order, so they could be a signal, or the "
            "times of shuffled rows or of several experiments; pass --no-time to keep it as a node, or its name to "
            "--time"
        )
    return clocks


def leading_clocks(table: Table, clocks: list[str]) -> list[str]:
    """Of clocks without dates: those that the file declares, or else one with a name like "time"."""
    declared = [name for name in clocks if name in table.clocks]
    return declared if len(declared) > 1 else [name for name in clocks if is_time_name(name) or name in declared][:1]


def keeping_time(table: Table, clocks: list[str], times: pd.Index, runs: Runs) -> list[str]:
    """Those that go with the times that were read. The others are signals, such as a price index that only rises."""
    if len(clocks) == 1 or not (spans := steps_within(as_numbers(times), runs)).size:
        return clocks
    dated = any(is_date(table.first_text(name)) for name in clocks)
    leading = [] if dated else leading_clocks(table, clocks)

    def keeps_time(name: str) -> bool:
        values = _plain_numbers(table, name)
        if values is None or name in leading or name in table.clocks or _is_date_part(name, values):
            return True
        steps = steps_within(values, runs)
        counts_rows = _mostly_equal(steps) or (_are_whole(values) and _one_way(steps))
        return counts_rows or _in_proportion(steps, spans) or _tells_the_hour(values, times)

    return list(filter(keeps_time, clocks)) or clocks


def record_numbers(table: Table, names: list[str], runs: Runs) -> list[str]:
    """A logger may skip a record, repeat one, or start again."""

    def counts_rows(name: str) -> bool:
        values = _plain_numbers(table, name) if is_record_name(name) else None
        return values is not None and _are_whole(values) and _one_way(steps_within(values, runs))

    return list(filter(counts_rows, names))


def steps_within(times: np.ndarray, runs: Runs, order: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
    return np.concatenate([np.diff(order(times[run])) for run in runs])


def _mostly_equal(steps: np.ndarray) -> bool:
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < 0.02 * abs(usual)) >= MOSTLY)


def _plain_numbers(table: Table, name: str) -> Values | None:
    try:
        return None if is_date(table.first_text(name)) else table.numbers(name)
    except InputError:
        return None


def _are_whole(values: Values) -> bool:
    return not np.any(values % 1 > 0)


def _is_date_part(name: str, values: Values) -> bool:
    unit = unit_named(name)
    return unit == "second" or ((unit is not None or name.lower() == "period") and _are_whole(values))


def _in_proportion(steps: Values, spans: Values) -> bool:
    """But for rounding and jitter, which do not add up as a signal's steps do."""
    steps, spans = steps[known := ~np.isnan(steps)], spans[known]
    if not steps.any():
        return True
    excess = steps - spans * (steps @ spans) / (spans @ spans)
    return bool(np.std(excess.cumsum()) <= max(np.std(excess), np.abs(steps[steps != 0]).min() / 2))


def _one_way(steps: Values) -> bool:
    return bool(steps.size and np.mean(steps * np.median(steps) > 0) >= MOSTLY)


def _recur_equally(values: Values) -> bool:
    """As the times of several experiments do, if nothing marks those."""
    counts = np.unique_counts(values).counts
    return bool(np.median(counts) > 1 and np.mean(counts == np.median(counts)) >= MOSTLY)


def _tells_the_hour(values: Values, times: pd.Index) -> bool:
    if not isinstance(times, pd.DatetimeIndex):
        return False
    by_hour = pd.Series(values).groupby(times - times.normalize()).nunique()
    return bool(2 * len(by_hour) <= len(values) and by_hour.max() == 1)
