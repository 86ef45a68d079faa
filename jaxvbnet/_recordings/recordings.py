"""Arrays and frames, checked and matched by name."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxvbnet._errors import InputError, listing, warn
from jaxvbnet._recordings.clock import check_index, is_time_name

Data: TypeAlias = ArrayLike | pd.DataFrame | Sequence[ArrayLike | pd.DataFrame]
Names: TypeAlias = tuple[Hashable, ...]

FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class Recordings:
    """Finite values in the user's units. The channels are the nodes, then the inputs."""

    experiments: tuple[Float[np.ndarray, "_samples channel"], ...]
    nodes: Names
    inputs: Names

    @property
    def channels(self) -> Names:
        return self.nodes + self.inputs

    @property
    def samples(self) -> list[int]:
        return [len(experiment) for experiment in self.experiments]


def gather(y: Data, u: Data | None) -> Recordings:
    """Check what a user passed as `y` and `u`."""
    parts = _experiments(y, "y", vectors=False)
    outputs, nodes = _matched(parts, "y")
    for name in filter(is_time_name, nodes):
        warn(f"y has a column {name!r}, which is treated as a node; drop it if it holds the time")
    for number, values in enumerate(outputs):
        if len(values) < FEWEST_SAMPLES:
            raise InputError(
                f"{_place('y', number, len(outputs))} has {len(values)} samples, and at least "
                f"{FEWEST_SAMPLES} are needed (rows are samples, columns are nodes)"
            )
    if len(nodes) > 4 * (samples := sum(map(len, outputs))):
        warn(f"y has {len(nodes)} nodes but only {samples} samples; rows must be samples, so is it transposed?")
    if u is None:
        return Recordings(tuple(outputs), nodes, ())

    input_parts = _experiments(u, "u", vectors=parts[0] is not y)
    drives, inputs = _matched(input_parts, "u")
    if len(drives) != len(outputs):
        raise InputError(f"y has {len(outputs)} experiments but u has {len(drives)}")
    for number, (part, input_part) in enumerate(zip(parts, input_parts, strict=True)):
        place = _place("u", number, len(drives))
        if len(input_part) != len(part):
            raise InputError(f"{place} has {len(input_part)} samples but y has {len(part)}")
        labelled = all(isinstance(table, pd.DataFrame | pd.Series) for table in (part, input_part))
        if labelled and not part.index.equals(input_part.index):
            raise InputError(f"{place} has another index than y; align them, or reset both to pair rows by position")
    if both := [name for name in inputs if name in nodes]:
        raise InputError(f"y and u both have a column {listing(both)}; a channel is either a node or an input")
    return Recordings(tuple(np.hstack(pair) for pair in zip(outputs, drives, strict=True)), nodes, inputs)


def _matched(parts: list, argument: str) -> tuple[list[np.ndarray], Names]:
    """Each experiment's values, with the columns in the order of the first."""
    places = [_place(argument, number, len(parts)) for number in range(len(parts))]
    frames = [_frame(part, argument, place) for part, place in zip(parts, places, strict=True)]
    names = tuple(frames[0].columns)
    for frame, place in zip(frames, places, strict=True):
        check_same_columns(tuple(frame.columns), place, names, places[0])
        check_index(frame.index, place)
    ordered = [frame.reindex(columns=frames[0].columns) for frame in frames]
    return [_finite(frame, place) for frame, place in zip(ordered, places, strict=True)], names


def check_same_columns(names: Names, place: str, expected: Names, first_place: str) -> None:
    present, wanted = set(names), set(expected)
    missing = [name for name in expected if name not in present]
    extra = [name for name in names if name not in wanted]
    faults = [f"{verb} {listing(found)}" for verb, found in [("lacks", missing), ("adds", extra)] if found]
    if faults:
        raise InputError(f"{place} must have the same columns as {first_place}, but {' and '.join(faults)}")


def _experiments(data: Data, argument: str, vectors: bool) -> list:
    """A list holds experiments if its items are tables; with `vectors`, also if they are single channels."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"{argument} must hold numbers, not a path; read the file with pandas.read_csv first")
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


def _finite(frame: pd.DataFrame, place: str) -> np.ndarray:
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "cmM":
            raise InputError(f"{place}, column {name!r}: holds {dtype} values, not real numbers")
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    values = (frame if numeric else frame.apply(pd.to_numeric, errors="coerce")).to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        cell = frame.iat[row, column]
        cause = "the value is missing" if pd.isna(cell) is True else f"{str(cell)!r} is not a finite number"
        raise InputError(f"{place}, row {row}, column {frame.columns[column]!r}: {cause}")
    return values


def _place(argument: str, number: int, experiments: int) -> str:
    return argument if experiments == 1 else f"{argument}[{number}]"
