"""Files as experiments: which columns are nodes, which inputs, and which only tell the time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbnet._errors import InputError, listing
from jaxvbnet._recordings.clock import check_clock, find_clocks
from jaxvbnet._recordings.delimited import read_table
from jaxvbnet._recordings.recordings import FEWEST_SAMPLES, check_same_columns
from jaxvbnet._recordings.table import Table


@dataclass(frozen=True)
class Layout:
    """What the user says about the files. `None` means that it is detected."""

    inputs: Sequence[str] = ()
    ignore: Sequence[str] = ()
    time: Sequence[str] | None = None
    header: bool | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Reading:
    y: list[pd.DataFrame]
    u: list[pd.DataFrame] | None
    clocks: list[str]


def read_files(paths: Sequence[str], layout: Layout) -> Reading:
    """Each file, and each run of rows between blank lines, is one experiment."""
    experiments: list[pd.DataFrame] = []
    clocks: list[str] = []
    for path in paths:
        frames, own_clocks = _experiments(read_table(path, layout.encoding, layout.header), layout)
        experiments += frames
        clocks += own_clocks
        check_same_columns(tuple(frames[0].columns), path, tuple(experiments[0].columns), paths[0])
    inputs = list(dict.fromkeys(layout.inputs))
    u = [frame[inputs] for frame in experiments] if inputs else None
    return Reading([frame.drop(columns=inputs) for frame in experiments], u, list(dict.fromkeys(clocks)))


def _experiments(table: Table, layout: Layout) -> tuple[list[pd.DataFrame], list[str]]:
    named = [*dict.fromkeys(layout.inputs), *dict.fromkeys(layout.ignore), *(layout.time or ())]
    for name in named:
        if name not in table.names:
            raise InputError(f"{table.path} has no column {name!r}; its columns are {listing(table.names, 20)}")
        if named.count(name) > 1:
            raise InputError(f"column {name!r} can have only one role: an input, the time, or ignored")

    runs = np.split(np.arange(len(table.rows)), np.flatnonzero(~table.continues) + 1)
    for run in runs:
        if len(run) < FEWEST_SAMPLES:
            raise InputError(
                f"{table.path}, line {table.lines[run[0]]}: an experiment needs at least {FEWEST_SAMPLES} samples "
                f"but this one has {len(run)} (rows are samples, and a blank line starts a new experiment)"
            )

    free = [name for name in table.names if name not in named]
    clocks = find_clocks(table, free) if layout.time is None else list(layout.time)
    if clocks:
        check_clock(table, clocks)
    nodes = [name for name in free if name not in clocks]
    if not nodes:
        raise InputError(f"{table.path} has no column left to be a node")
    if "" in nodes:
        raise InputError(f"{table.path}: a column has no name; name it, or leave it out with --ignore ''")
    frame = pd.DataFrame({name: table.numbers(name) for name in dict.fromkeys([*nodes, *layout.inputs])})
    return [frame.iloc[run] for run in runs], clocks
