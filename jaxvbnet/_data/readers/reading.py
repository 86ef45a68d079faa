"""Files as experiments: which columns are nodes, which inputs, and which only tell the time or the experiment."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxvbnet._data.frames import check_same_columns
from jaxvbnet._data.readers.clock import find_clocks, read_times
from jaxvbnet._data.readers.formats import read_contents
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Table, is_missing
from jaxvbnet._data.recordings import FEWEST_SAMPLES
from jaxvbnet._errors import InputError, listing

_MARKER = re.compile(
    r"(exp|experiment|run|trial|subject|replicate|rep|session|batch|condition|recording|series)"
    r"[ _.]?(id|no|nr|number)?",
    re.IGNORECASE,
)
DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}

Path = str | os.PathLike[str]
Names = str | Sequence[str]


@dataclass
class Reading:
    y: list[pd.DataFrame] = field(default_factory=list)
    u: list[pd.DataFrame] | None = None
    clocks: list[str] = field(default_factory=list)
    markers: list[str] = field(default_factory=list)  # of the experiments
    skipped: list[str] = field(default_factory=list)
    turned: bool = False


def read(
    files: Path | Sequence[Path],
    *,
    inputs: Names = (),
    ignore: Names = (),
    time: Names | None = None,
    experiment: Names | None = None,
    select: Names | None = None,
    missing: str | float | Sequence[str | float] = (),
    transpose: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    date_format: str | None = None,
) -> tuple[list[pd.DataFrame], list[pd.DataFrame] | None]:
    """Read CSV, TSV, Excel, Parquet, NumPy or MATLAB files as the command line does: `infer(*read(files))`.

    What is left at `None` is detected. An empty list for `time` or `experiment` says that there is no such column.

    Args:
        files: One path or several.
        inputs: The columns that are known inputs.
        ignore: The columns to leave out.
        time: The column that holds the time.
        experiment: The column whose values mark the experiments.
        select: The sheets or variables to read.
        missing: Further codes for a missing value, such as -9999 or "n.d.".
        transpose: Whether rows are nodes.
        header: Whether the first row holds names.
        encoding: For text without a byte-order mark; by default UTF-8, or else cp1252.
        decimal: The decimal mark.
        date_format: Such as "%d/%m/%Y".

    Returns:
        `y` and `u`: a frame for each experiment, indexed by the time if there is one. `u` is None without inputs.

    Raises:
        InputError: It names the file, the place and the cause. Options are spelled as on the command line.
    """
    if decimal not in DECIMAL_MARKS:
        raise InputError(f"decimal must be 'point' or 'comma', not {decimal!r}")
    paths = [os.fspath(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise InputError("no file was given")
    roles = {"inputs": inputs, "ignore": ignore, "time": time, "experiment": experiment, "select": select}
    lists: dict[str, Any] = {role: [names] if isinstance(names, str) else names for role, names in roles.items()}
    layout = Layout(
        **lists,
        missing=list(map(str, np.ravel(np.array(missing, object)))),
        transpose=transpose,
        header=header,
        encoding=encoding,
        decimal=DECIMAL_MARKS[decimal],
        date_format=date_format,
    )
    reading = read_files(paths, layout)
    return reading.y, reading.u


def read_files(paths: Sequence[str], layout: Layout) -> Reading:
    reading, tables = Reading(), []
    for path in paths:
        contents = read_contents(path, layout)
        tables += contents.tables
        reading.skipped += contents.skipped
        reading.turned |= contents.turned or bool(layout.transpose)
    frames: list[pd.DataFrame] = []
    for table in tables:
        own = _experiments(table.spelled_like([*layout.named, *layout.nodes, *tables[0].names]), layout, reading)
        frames += own
        remedy = "" if len(tables) == len(paths) else "; choose the sheets or variables with --select"
        check_same_columns(tuple(own[0].columns), table.path, tuple(frames[0].columns), tables[0].path, remedy)
    inputs = list(dict.fromkeys([*layout.inputs, *(name for name in tables[0].inputs if name in frames[0])]))
    reading.y = [frame.drop(columns=inputs) for frame in frames]
    reading.u = [frame[inputs] for frame in frames] if inputs else None
    return reading


def _experiments(table: Table, layout: Layout, reading: Reading) -> list[pd.DataFrame]:
    """The columns that tell the time or the experiment are noted in `reading`."""
    named = layout.named
    for name in named:
        if name not in table.columns:
            hint = "; on the command line, a name with a comma needs double quotes of its own"
            known = listing(table.names, 20) + hint * any(own.startswith(f"{name},") for own in table.names)
            raise InputError(f"{table.path} has no column {name!r}; its columns are {known}")
        if named.count(name) > 1:
            raise InputError(f"column {name!r} can have only one role: an input, the time, the experiment, or ignored")

    settled = {*named, *layout.nodes}
    free = [name for name in table.names if name not in settled]
    markers = [name for name in free if _is_marker(table, name)] if layout.experiment is None else layout.experiment
    runs = (
        _marked_runs(table, markers)
        if markers
        else np.split(np.arange(len(table.lines)), np.flatnonzero(~table.continues) + 1)
    )
    free = [name for name in free if name not in markers]
    clocks = find_clocks(table, free, runs) if layout.time is None else list(layout.time)
    index: pd.Index = pd.RangeIndex(len(table.lines))
    if clocks:
        index, runs = read_times(table, clocks, runs, layout.date_format, may_join=not markers)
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

    others = {*named, *markers, *clocks}
    nodes = [name for name in table.names if name not in others]
    if not nodes:
        raise InputError(f"{table.path} has no column left to be a node")
    if "" in nodes:
        raise InputError(f"{table.path}: a column has no name; name it, or leave it out with --ignore ''")
    reading.clocks += [name for name in clocks if name not in reading.clocks]
    reading.markers += [name for name in markers if name not in reading.markers]
    table = table.without(layout.missing)
    frame = pd.DataFrame({name: table.numbers(name) for name in dict.fromkeys([*nodes, *layout.inputs])}, index)
    return [frame.iloc[run] for run in runs]


def _is_marker(table: Table, name: str) -> bool:
    """By its name, and by having few values: "trial" may also count the rows, and "exp" be a measurement."""
    return bool(_MARKER.fullmatch(name)) and len(set(table.cells(name))) * FEWEST_SAMPLES <= len(table.lines)


def _marked_runs(table: Table, markers: Sequence[str]) -> list[Int[np.ndarray, " row"]]:
    """In the order of their first rows. An experiment's rows need not lie together."""
    runs: dict[tuple[str, ...], list[int]] = {}
    for row, labels in enumerate(zip(*map(table.cells, markers), strict=True)):
        for name, label in zip(markers, labels, strict=True):
            if is_missing(label) and label.lower() != "none":
                raise InputError(f"{table.place(row, name)}: the experiment is not named; fill in every row")
        runs.setdefault(labels, []).append(row)
    return list(map(np.array, runs.values()))
