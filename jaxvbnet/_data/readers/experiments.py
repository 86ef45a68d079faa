"""A table as experiments: which columns are nodes, and which only tell the time or the experiment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbnet._data.dates.texts import has_short_year
from jaxvbnet._data.readers.cells import is_missing
from jaxvbnet._data.readers.clock import counted_days, read_times
from jaxvbnet._data.readers.clock_columns import Runs, find_clocks, keeping_time, record_numbers
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.names import is_marker_name
from jaxvbnet._data.readers.table import Table
from jaxvbnet._data.readers.tidying.flags import without_bad_lines
from jaxvbnet._data.readers.tidying.long import widened
from jaxvbnet._data.readers.tidying.remarks import without_remarks, without_texts
from jaxvbnet._data.readers.tidying.totals import without_sums
from jaxvbnet._data.readers.tidying.values import as_plain_numbers
from jaxvbnet._data.timeline import FEWEST_SAMPLES
from jaxvbnet._errors import InputError, listing


@dataclass(frozen=True)
class Experiments:
    frames: list[pd.DataFrame]
    keys: list[tuple[str, ...]]  # what the markers call each
    clocks: list[str]
    markers: list[str]
    notes: tuple[str, ...]


def experiments_of(table: Table, layout: Layout, known: Sequence[str] = ()) -> Experiments:
    """Names get the letter case of the options, or else of `known`."""
    named = layout.named
    spellings, settled = [*named, *layout.nodes, *known], {*named, *layout.nodes, *table.inputs}
    table = table.spelled_like(spellings)
    _check_roles(table, named, [*(layout.time or ()), *(layout.experiment or ()), *(layout.long or ())])
    table = without_sums(without_remarks(table, settled))
    free = [name for name in table.names if name not in settled]
    markers = [name for name in free if _is_marker(table, name)] if layout.experiment is None else layout.experiment
    ignored = set(layout.ignore) & set(table.names)
    table, markers = widened(table, layout, list(markers))
    table = table.spelled_like(spellings)
    _check_roles(table, named, [*layout.inputs, *(name for name in layout.ignore if name not in ignored)])

    runs = _marked_runs(table, markers) if markers else table.blocks
    free = [name for name in table.names if name not in settled and name not in markers]
    clocks = find_clocks(table, free, runs, layout.by_name) if layout.time is None else list(layout.time)
    index: pd.Index = pd.RangeIndex(len(table.lines))
    if clocks:
        index, runs = read_times(table, clocks, runs, layout.date_format, may_join=not markers)
        clocks = keeping_time(table, clocks, index, runs) if layout.time is None else clocks
        if isinstance(index, pd.DatetimeIndex) and any(
            has_short_year(table.first_text(name), layout.date_format) for name in clocks
        ):
            table = table.noting(f"years of two digits as {index.min().year} to {index.max().year}")
        if (dates := counted_days(table, clocks, index)) is not None:
            index, table = dates, table.noting(f"the numbers in {clocks[0]!r} as dates from {dates.min():%Y-%m-%d}")
    _check_lengths(table, runs, markers)
    keys = list(zip(*([cells[run[0]] for run in runs] for cells in map(table.cells, markers)), strict=True))

    keeps_all = layout.by_name or (layout.time is not None and not layout.time)
    if counters := record_numbers(table, [] if keeps_all else [name for name in free if name not in clocks], runs):
        table = table.noting(f"left out the record numbers in {listing(counters)}")

    others = {*layout.ignore, *markers, *clocks, *counters}
    table = without_bad_lines(table, (name for name in table.names if name not in others))
    table = as_plain_numbers(table.dropping(others - set(clocks)), set(clocks), layout.missing)
    table = without_texts(table, [name for name in free if name not in others], runs, timed=bool(clocks))
    nodes = [name for name in table.names if name not in others and name not in layout.inputs]
    if not nodes:
        raise InputError(f"{table.path} has no column left to be a node")
    if "" in nodes:
        raise InputError(f"{table.path}: a column has no name; name it, or leave it out with --ignore ''")
    channels = list(dict.fromkeys([*nodes, *layout.inputs]))
    frame = pd.DataFrame(np.array(list(map(table.numbers, channels))).T, index, channels)
    return Experiments([frame.iloc[run] for run in runs], keys, clocks, markers, table.notes)


def _check_roles(table: Table, named: list[str], needed: list[str]) -> None:
    for name in named:
        if name in needed and name not in table.columns:
            hint = "; on the command line, a name with a comma needs double quotes of its own"
            known = listing(table.names, 20) + hint * any(other.startswith(f"{name},") for other in table.names)
            raise InputError(f"{table.path} has no column {name!r}; its columns are {known}")
        if named.count(name) > 1:
            raise InputError(f"column {name!r} can have only one role: an input, the time, the experiment, or ignored")


def _check_lengths(table: Table, runs: Runs, markers: list[str]) -> None:
    for run in runs:
        if len(run) < FEWEST_SAMPLES:
            raise InputError(
                f"{table.path}, {table.words[0]} {table.lines[run[0]]}: an experiment needs at least {FEWEST_SAMPLES} "
                f"samples but this one has {len(run)} (rows are samples unless you pass --transpose, and "
                + (
                    f"{markers[0]!r} marks the experiments unless you pass --no-experiment)"
                    if markers
                    else "a blank line starts a new experiment)"
                )
            )


def _is_marker(table: Table, name: str) -> bool:
    """By its name, and by having few values: "trial" may also count the rows, and "exp" be a measurement."""
    return is_marker_name(name) and len(set(table.cells(name))) * FEWEST_SAMPLES <= len(table.lines)


def _marked_runs(table: Table, markers: Sequence[str]) -> Runs:
    """In the order of their first rows. An experiment's rows need not lie together."""
    runs: dict[tuple[str, ...], list[int]] = {}
    for row, labels in enumerate(zip(*map(table.cells, markers), strict=True)):
        for name, label in zip(markers, labels, strict=True):
            if is_missing(label) and label.lower() != "none":
                raise InputError(f"{table.place(row, name)}: the experiment is not named; fill in every row")
        runs.setdefault(labels, []).append(row)
    return list(map(np.array, runs.values()))
