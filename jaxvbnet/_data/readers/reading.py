"""Files as experiments of nodes and inputs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxvbnet._data.frames import check_same_columns
from jaxvbnet._data.readers.experiments import experiments_of
from jaxvbnet._data.readers.formats.choice import read_contents
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.tidying.flags import KEPT
from jaxvbnet._errors import InputError, warn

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
    notes: list[str] = field(default_factory=list)  # what else was left out or changed


def read(
    files: Path | Sequence[Path],
    *,
    inputs: Names = (),
    ignore: Names = (),
    time: Names | None = None,
    experiment: Names | None = None,
    long: Sequence[str] | None = None,
    select: Names | None = None,
    missing: str | float | Sequence[str | float] = (),
    transpose: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    date_format: str | None = None,
) -> tuple[list[pd.DataFrame], list[pd.DataFrame] | None]:
    """Read CSV, TSV, Excel, Parquet, NumPy or MATLAB files as the command line does: `infer(*read(files))`.

    What is left at `None` is detected. An empty list for `time`, `experiment` or `long` says there is no such column.

    Args:
        files: One path or several.
        inputs: The columns that are known inputs.
        ignore: The columns to leave out.
        time: The column that holds the time.
        experiment: The column whose values mark the experiments.
        long: For a table with a row for each node and time: the column of the names, and that of the values.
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
    lists: dict[str, Any] = {
        role: [names] if isinstance(names, str) else names for role, names in (roles | {"long": long}).items()
    }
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
    if KEPT in reading.notes:
        warn(f"some quality flags have no plain meaning: {KEPT}")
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
        found = experiments_of(table, layout, [*tables[0].names, *(frames[0].columns if frames else ())])
        frames += (new_frames := found.frames)
        reading.clocks += [name for name in found.clocks if name not in reading.clocks]
        reading.markers += [name for name in found.markers if name not in reading.markers]
        reading.notes += [note for note in found.notes if note not in reading.notes]
        remedy = "" if len(tables) == len(paths) else "; choose the sheets or variables with --select"
        check_same_columns(tuple(new_frames[0].columns), table.path, tuple(frames[0].columns), tables[0].path, remedy)
    inputs = list(dict.fromkeys([*layout.inputs, *(name for name in tables[0].inputs if name in frames[0])]))
    reading.y = [frame.drop(columns=inputs) for frame in frames]
    reading.u = [frame[inputs] for frame in frames] if inputs else None
    return reading
