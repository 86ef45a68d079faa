"""Arrays and frames, checked and matched by name."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxvbnet._errors import InputError, listing, warn
from jaxvbnet._recordings.timeline import UNEVEN, Step, is_time_name, on_even_grid

Data: TypeAlias = ArrayLike | pd.DataFrame | Sequence[ArrayLike | pd.DataFrame]
Names: TypeAlias = tuple[Hashable, ...]

FEWEST_SAMPLES = 4
_FEW_SAMPLES = 200  # with more, ten times as many nodes are plausible


@dataclass(frozen=True)
class Recordings:
    """Evenly spaced values in the user's units, and NaN where one is missing. The channels are nodes, then inputs."""

    experiments: tuple[Float[np.ndarray, "_samples channel"], ...]
    nodes: Names
    inputs: Names

    @property
    def channels(self) -> Names:
        return self.nodes + self.inputs

    @property
    def samples(self) -> list[int]:
        return [len(experiment) for experiment in self.experiments]

    @property
    def missing(self) -> Int[np.ndarray, " channel"]:
        return np.sum([np.isnan(series).sum(axis=0) for series in self.experiments], axis=0)


def gather(y: Data, u: Data | None, resample: Step | None = None) -> Recordings:
    """Check what a user passed as `y` and `u`."""
    parts = _experiments(y, "y", vectors=False)
    frames = _matched(parts, "y")
    nodes: Names = tuple(frames[0].columns)
    for name in filter(is_time_name, nodes):
        warn(f"y has a column {name!r}, which is treated as a node; drop it if it holds the time")
    places = [_place("y", number, len(frames)) for number in range(len(frames))]
    values = list(map(_numbers, frames, places))
    inputs: Names = ()
    if u is not None:
        drives, inputs = _inputs(parts, _experiments(u, "u", vectors=parts[0] is not y))
        if both := [name for name in inputs if name in nodes]:
            raise InputError(f"y and u both have a column {listing(both)}; a channel is either a node or an input")
        values = [np.hstack(pair) for pair in zip(values, drives, strict=True)]

    experiments, steps = [], []
    for series, frame, place in zip(values, frames, places, strict=True):
        _check_length(series, place)
        series, step = on_even_grid(series, frame.index, place, resample)
        experiments.append(_check_length(_without_padding(series), place))
        steps += [step] if step else []
    if steps and max(steps) > (1 + UNEVEN) * min(steps):
        warn(
            f"the experiments have different time steps, from {min(steps):.6g} to {max(steps):.6g}, and lags count "
            "samples; give them one step with resample, or give each its own dynamics with dynamics='separate'"
        )
    samples = sum(map(len, experiments))
    if len(nodes) > samples * (4 if samples <= _FEW_SAMPLES else 40):
        warn(
            f"y has {len(nodes)} nodes but only {samples} samples; rows must be samples, so is it transposed? "
            "Then pass y.T, or --transpose"
        )
    return Recordings(tuple(experiments), nodes, inputs)


def _inputs(parts: list, input_parts: list) -> tuple[list[np.ndarray], Names]:
    frames = _matched(input_parts, "u")
    if len(frames) != len(parts):
        raise InputError(f"y has {len(parts)} experiments but u has {len(frames)}")
    places = [_place("u", number, len(frames)) for number in range(len(frames))]
    for part, input_part, place in zip(parts, input_parts, places, strict=True):
        if len(input_part) != len(part):
            raise InputError(f"{place} has {len(input_part)} samples but y has {len(part)}")
        labelled = all(isinstance(table, pd.DataFrame | pd.Series) for table in (part, input_part))
        if labelled and not part.index.equals(input_part.index):
            raise InputError(f"{place} has another index than y; align them, or reset both to pair rows by position")
    return list(map(_numbers, frames, places)), tuple(frames[0].columns)


def _check_length(series: np.ndarray, place: str) -> np.ndarray:
    if len(series) < FEWEST_SAMPLES:
        raise InputError(
            f"{place} has {len(series)} samples, and at least {FEWEST_SAMPLES} are needed "
            "(rows are samples, columns are nodes)"
        )
    return series


def _without_padding(series: np.ndarray) -> np.ndarray:
    """Empty rows at either end, as those that fill up the shorter experiments of a 3-D array."""
    filled = np.flatnonzero(~np.isnan(series).all(axis=1))
    return series[filled[0] : filled[-1] + 1] if filled.size else series[:0]


def _matched(parts: list, argument: str) -> list[pd.DataFrame]:
    """Each experiment, with the columns in the order of the first."""
    places = [_place(argument, number, len(parts)) for number in range(len(parts))]
    frames = [_frame(part, argument, place) for part, place in zip(parts, places, strict=True)]
    for frame, place in zip(frames, places, strict=True):
        check_same_columns(tuple(frame.columns), place, tuple(frames[0].columns), places[0])
    return [frame.reindex(columns=frames[0].columns) for frame in frames]


def check_same_columns(names: Names, place: str, expected: Names, first_place: str, remedy: str = "") -> None:
    present, wanted = set(names), set(expected)
    missing = [name for name in expected if name not in present]
    extra = [name for name in names if name not in wanted]
    faults = [f"{verb} {listing(found)}" for verb, found in [("lacks", missing), ("adds", extra)] if found]
    if faults:
        raise InputError(f"{place} must have the same columns as {first_place}, but {' and '.join(faults)}{remedy}")


def _experiments(data: Data, argument: str, vectors: bool) -> list:
    """A list holds experiments if its items are tables; with `vectors`, also if they are single channels."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"{argument} must hold numbers, not a path; read the file with jaxvbnet.read first")
    if isinstance(data, list | tuple):
        first = data[0] if data else None
        nested = isinstance(first, list | tuple) and len(first) > 0 and np.iterable(first[0])
        several = not data or nested or getattr(first, "ndim", 0) >= 2 or (vectors and np.iterable(first))
    else:
        several = getattr(data, "ndim", 0) == 3
    parts = list(data) if several else [data]  # type: ignore[arg-type]
    if not parts:
        raise InputError(f"{argument} holds no experiments")
    return parts


def _frame(part: ArrayLike | pd.DataFrame, argument: str, place: str) -> pd.DataFrame:
    """Columns without names of their own become y0, y1, ... or u0, u1, ..."""
    if isinstance(part, pd.Series):
        part = part.to_frame()
    if not isinstance(part, pd.DataFrame):
        try:
            array = (
                np.ma.filled(part.astype(float), np.nan) if isinstance(part, np.ma.MaskedArray) else np.asarray(part)
            )
        except ValueError as error:
            raise InputError(f"{place} is not a table of numbers with rows of equal length") from error
        if array.ndim not in (1, 2):
            raise InputError(f"{place} must be a table of samples by channels, but has shape {array.shape}")
        part = pd.DataFrame(array)
    if isinstance(part.columns, pd.RangeIndex):
        part = part.rename(columns=lambda number: f"{argument}{number}")
    if argument == "y" and part.shape[1] == 0:
        raise InputError(f"{place} has no columns")
    if part.columns.has_duplicates:
        repeated = list(part.columns[part.columns.duplicated()].unique())
        raise InputError(f"{place} has more than one column named {listing(repeated)}")
    return part


def _numbers(frame: pd.DataFrame, place: str) -> np.ndarray:
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "cmM":
            raise InputError(f"{place}, column {name!r}: holds {dtype} values, not real numbers")
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    values = (frame if numeric else frame.apply(pd.to_numeric, errors="coerce")).to_numpy(float, na_value=np.nan)
    bad = np.isinf(values) if numeric else ~np.isfinite(values) & frame.notna().to_numpy()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        cell = str(frame.iat[row, column])
        raise InputError(f"{place}, row {row}, column {frame.columns[column]!r}: {cell!r} is not a finite number")
    return values


def _place(argument: str, number: int, experiments: int) -> str:
    return argument if experiments == 1 else f"{argument}[{number}]"
