"""NumPy, MATLAB and Parquet files, by their libraries. Nothing is unpickled."""

import math
import os
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.guards import MOST_NUMBERS, check_size, reading_as
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Column, Table, named_columns
from jaxvbnet._data.readers.variables import Variables, contents_of
from jaxvbnet._errors import InputError, extra


def read_npy(path: str, layout: Layout) -> Contents:
    with reading_as(path, "a NumPy array"):
        array = np.load(path, mmap_mode="r")
    check_size(path, array.size, MOST_NUMBERS, "numbers")
    return contents_of(path, dict(_flattened("y", np.array(array))), layout)


def read_npz(path: str, layout: Layout) -> Contents:
    with reading_as(path, "NumPy arrays"):
        with zipfile.ZipFile(path) as archive:
            check_size(
                path, sum(part.file_size for part in archive.infolist()), 8 * MOST_NUMBERS, "bytes once unpacked"
            )
        with np.load(path) as arrays:
            variables = dict(pair for name, array in arrays.items() for pair in _flattened(name, array))
    return contents_of(path, variables, layout)


def read_mat(path: str, layout: Layout) -> Contents:
    """MATLAB keeps the experiments of a 3-D array on its last axis."""
    from scipy import io

    with reading_as(path, "a MATLAB file"):
        if io.matlab.matfile_version(path, appendmat=False)[0] == 2:
            variables = _hdf5_variables(path)
        else:
            listed = io.whosmat(path, appendmat=False)
            check_size(path, sum(math.prod(shape) for _, shape, _ in listed), MOST_NUMBERS, "numbers")
            check_size(path, os.path.getsize(path), 8 * MOST_NUMBERS, "bytes")  # the list hides what cells hold
            loaded = io.loadmat(path, appendmat=False, simplify_cells=True)
            variables = dict(
                pair
                for name, _, kind in listed
                for pair in _flattened(name, loaded.get(name).astype(bool) if kind == "logical" else loaded.get(name))
            )
    turned = {name: np.moveaxis(array, 2, 0) if array.ndim == 3 else array for name, array in variables.items()}
    return contents_of(path, turned, layout)


def read_parquet(path: str, layout: Layout) -> Contents:
    parquet = extra("pyarrow.parquet", "formats", path)
    with reading_as(path, "Parquet"), parquet.ParquetFile(path) as file:
        check_size(path, file.metadata.num_rows * file.metadata.num_columns, MOST_NUMBERS, "numbers")
        frame = file.read(use_pandas_metadata=True).to_pandas()
    if layout.transpose:
        labels = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"][:1]
        frame = (frame.set_index(labels) if labels else frame).T.reset_index(drop=True)
    elif not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    columns = named_columns(path, list(map(str, frame.columns)), [_column(values) for _, values in frame.items()])
    return Contents([Table.unbroken(path, columns)])


def _column(values: pd.Series) -> Column:
    if values.dtype.kind == "m":
        values = values.dt.total_seconds()
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    return ["" if missing else str(value).strip() for value, missing in zip(values, values.isna(), strict=True)]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:  # noqa: ANN401
    """A structure's fields and a cell array's cells become variables of their own."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from ((field, value[field]) for field in value.dtype.names)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = value if isinstance(value, list) else list(value.flat)
        if all(isinstance(cell, str) for cell in cells):
            yield name, np.array(cells, str)
        else:
            for number, cell in enumerate(cells, start=1):
                yield from _flattened(f"{name}{{{number}}}", cell)
    else:
        yield name, np.asarray(value)


def _hdf5_variables(path: str) -> Variables:
    """Version 7.3 stores each array with its axes reversed. Only plain arrays of numbers are read."""
    h5py = extra("h5py", "formats", path)
    with h5py.File(path) as file:
        kinds = {name: bytes(item.attrs.get("MATLAB_class", b"")).decode() for name, item in file.items()}
        if other := [name for name, kind in kinds.items() if kind in ("cell", "struct", "table", "timetable")]:
            raise InputError(f"{path}: {other[0]!r} is a {kinds[other[0]]} in version 7.3; save the file with '-v7'")
        plain = [name for name, kind in kinds.items() if kind.startswith(("double", "single", "int", "uint"))]
        check_size(path, sum(file[name].size for name in plain), MOST_NUMBERS, "numbers")
        return {name: np.squeeze(file[name][()].T) for name in plain}
