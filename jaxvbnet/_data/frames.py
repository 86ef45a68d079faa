"""Whatever a user passes as data, as frames of numbers that are matched by name."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbnet._data.containers.foreign import library_of, unpacked
from jaxvbnet._data.containers.levels import is_positional
from jaxvbnet._data.containers.panels import Split
from jaxvbnet._errors import InputError, listing

Data: TypeAlias = ArrayLike | pd.DataFrame | Sequence[ArrayLike | pd.DataFrame]
Names: TypeAlias = tuple[Hashable, ...]


def matched(parts: list, argument: str) -> list[pd.DataFrame]:
    """Each experiment, with the columns in the order of the first."""
    places = [place_of(argument, number, len(parts)) for number in range(len(parts))]
    frames = [as_frame(part, argument, place) for part, place in zip(parts, places, strict=True)]
    if any(frame.shape[1] and set(frame.columns) == set(range(frame.shape[1])) for frame in frames):
        # Beside the names 2, 0, 1, a frame's 0, 1, 2 are names too.
        frames = [part if isinstance(part, pd.DataFrame) else frame for part, frame in zip(parts, frames, strict=True)]
    for frame, place in zip(frames, places, strict=True):
        check_same_columns(tuple(frame.columns), place, tuple(frames[0].columns), places[0])
    return [frames[0], *(frame.reindex(columns=frames[0].columns) for frame in frames[1:])]


def check_same_columns(names: Names, place: str, expected: Names, first_place: str, remedy: str = "") -> None:
    present, wanted = set(names), set(expected)
    missing = [name for name in expected if name not in present]
    extra = [name for name in names if name not in wanted]
    faults = [f"{verb} {listing(found)}" for verb, found in [("lacks", missing), ("adds", extra)] if found]
    if faults:
        raise InputError(f"{place} must have the same columns as {first_place}, but {' and '.join(faults)}{remedy}")


def split(data: Data, argument: str, vectors: bool = False) -> Split:
    """A list holds experiments if its items are tables; with `vectors`, also if they are single channels."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"{argument} must hold numbers, not a path; read the file with jaxvbnet.read first")
    if (whole := unpacked(data, argument)) is not None:
        if not whole.parts:
            raise InputError(f"{argument} holds no experiments")
        return whole
    if isinstance(data, list | tuple):
        first = data[0] if data else None
        nested = isinstance(first, list | tuple) and len(first) > 0 and np.iterable(first[0])
        table = getattr(first, "ndim", 0) >= 2 or (library_of(first) and not hasattr(first, "dtype"))
        several = not data or nested or table or (vectors and np.iterable(first))
    else:
        several = getattr(data, "ndim", 0) == 3
    parts = list(data) if several else [data]  # type: ignore[arg-type]
    if not parts:
        raise InputError(f"{argument} holds no experiments")
    if not several:
        return Split(parts)
    inner = [unpacked(part, place_of(argument, number, len(parts))) for number, part in enumerate(parts)]
    if not any(inner):
        return Split(parts)
    splits = [found or Split([part]) for found, part in zip(inner, parts, strict=True)]
    keys: list[Hashable] = [(number, key) for number, found in enumerate(splits) for key in found.keys or ()]
    parts = [part for found in splits for part in found.parts]
    return Split(parts, keys if len(keys) == len(parts) else None)


def input_parts(y: Data, nodes: Split, u: Data) -> list:
    """The inputs of each experiment of `y`. Entities are matched by name, and unlabelled rows by position."""
    several = len(nodes.parts) > 1 or (isinstance(y, list | tuple | np.ndarray) and nodes.parts[0] is not y)
    bare = getattr(u, "ndim", 0) in (1, 2) and isinstance(u, np.ndarray)
    if bare and nodes.rows is not None and len(whole := np.asanyarray(u)) == sum(map(len, nodes.rows)):
        return [whole[rows] for rows in nodes.rows]
    drives = split(u, "u", vectors=several)
    if library_of(u) and len(drives.parts) == len(nodes.parts) and drives.keys is None:
        return list(map(_with_rows_of, nodes.parts, drives.parts))
    if nodes.keys is None or drives.keys is None:
        return drives.parts
    by_key, wanted = dict(zip(drives.keys, drives.parts, strict=True)), set(nodes.keys)
    if odd := [key for key in nodes.keys if key not in by_key] + [key for key in by_key if key not in wanted]:
        raise InputError(f"y and u must hold the same experiments, but only one of them has {listing(odd)}")
    return [by_key[key] for key in nodes.keys]


def _with_rows_of(part: object, drive: pd.DataFrame) -> pd.DataFrame:
    """Another library's table has no index, and so none that could disagree."""
    if isinstance(part, pd.DataFrame | pd.Series) and is_positional(drive.index) and len(part) == len(drive):
        return drive.set_axis(part.index)
    return drive


def as_frame(part: ArrayLike | pd.DataFrame, argument: str, place: str) -> pd.DataFrame:
    """Columns without names of their own become y0, y1, ... or u0, u1, ..."""
    if (whole := unpacked(part, place)) is not None:
        if len(whole.parts) != 1:
            raise InputError(f"{place} must be one experiment, but holds {len(whole.parts)}")
        part = whole.parts[0]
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
        part = pd.DataFrame(array, columns=_numbered(argument, array.shape[1] if array.ndim == 2 else 1))
    if is_positional(part.columns):
        part = part.set_axis(_numbered(argument, part.shape[1]), axis=1)
    if argument == "y" and part.shape[1] == 0:
        raise InputError(f"{place} has no columns")
    if part.columns.has_duplicates:
        repeated = list(part.columns[part.columns.duplicated()].unique())
        raise InputError(f"{place} has more than one column named {listing(repeated)}")
    return part


def _numbered(argument: str, count: int) -> pd.Index:
    """As objects, which are quicker than pandas' own strings."""
    return pd.Index([f"{argument}{number}" for number in range(count)], dtype="object")


def numbers_in(frame: pd.DataFrame, place: str) -> np.ndarray:
    dtypes = frame.dtypes.tolist()
    for name, dtype in zip(frame.columns, dtypes, strict=True):
        if dtype.kind in "cmM":
            hint = "; if it is the time, make it the index" * (dtype.kind != "c")
            raise InputError(f"{place}, column {name!r}: holds {dtype} values, not real numbers" + hint)
    numeric = all(dtype.kind in "biuf" for dtype in dtypes)
    values = (frame if numeric else frame.apply(pd.to_numeric, errors="coerce")).to_numpy(float, na_value=np.nan)
    bad = np.isinf(values) if numeric else ~np.isfinite(values) & frame.notna().to_numpy()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        cell = str(frame.iat[row, column])
        raise InputError(f"{place}, row {row}, column {frame.columns[column]!r}: {cell!r} is not a finite number")
    return values


def place_of(argument: str, number: int, experiments: int) -> str:
    return argument if experiments == 1 else f"{argument}[{number}]"
