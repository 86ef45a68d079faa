"""MATLAB files. Arrays keep their axes, and the fields of structures and the cells of cell arrays become variables."""

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.formats.members import Variables
from jaxvbnet._data.readers.formats.variables import contents_of
from jaxvbnet._data.readers.guards import MOST_NUMBERS, check_size, reading_as
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._errors import InputError, extra, listing

Named = Iterator[tuple[str, np.ndarray]]

_OBJECT = np.array(None)  # stands for what only MATLAB can read


def read_mat(path: str, layout: Layout) -> Contents:
    from scipy import io

    with reading_as(path, "a MATLAB file"):
        version = io.matlab.matfile_version(path, appendmat=False)[0]
        variables = _hdf5_variables(path) if version == 2 else _variables(path, version)
    objects = [name for name, array in variables.items() if array is _OBJECT]
    wanted = [name for name in objects if name in (layout.select or ["y"])]
    if objects and (wanted or not any(array.size > 1 and array.dtype.kind in "iufc" for array in variables.values())):
        raise InputError(
            f"{path}: {listing(wanted or objects)} holds a MATLAB object, such as a table, which only MATLAB can "
            "read; save its numbers as an array, or use writetable"
        )
    return contents_of(path, variables, layout)


def _variables(path: str, version: int) -> Variables:
    from scipy import io

    check_size(path, os.path.getsize(path), 8 * MOST_NUMBERS, "bytes")  # the lists hide what cells hold
    variables: Variables = {}
    with open(path, "rb") as file:
        # One at a time, since SciPy cannot list a file that holds an object.
        pieces = io.matlab.varmats_from_mat(file) if version else [("", file)]
        lists = [_listed(piece) for _, piece in pieces]
        check_size(path, sum(math.prod(shape) for listed in lists for _, shape, _ in listed), MOST_NUMBERS, "numbers")
        for (name, piece), listed in zip(pieces, lists, strict=True):
            if name == "__function_workspace__" or (version and not name):
                continue
            loaded = io.loadmat(piece)
            if not listed:
                variables[_object_name(name, loaded)] = _OBJECT
            for variable, _, kind in listed:
                variables |= _flattened(
                    variable, loaded[variable].astype(bool) if kind == "logical" else loaded[variable]
                )
    return variables


def _listed(piece: Any) -> list[tuple[str, tuple[int, ...], str]]:  # noqa: ANN401
    from scipy import io

    try:
        return [entry for entry in io.whosmat(piece) if entry[2] != "opaque"]
    except TypeError:  # an object has no shape
        return []


def _object_name(name: str, loaded: dict[str, Any]) -> str:
    """Some versions of SciPy call every object None, and keep its name in the first field."""
    return loaded[name][0][0].decode() if name == "None" else name


def _flattened(name: str, value: Any) -> Named:  # noqa: ANN401
    from scipy.io import matlab

    if not isinstance(value, np.ndarray) or isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction):
        yield name, _OBJECT
    elif value.dtype.names:
        for number, element in enumerate(value.ravel("F"), start=1):
            for field in value.dtype.names:
                yield from _flattened(f"{name}{f'{{{number}}}' * (value.size > 1)}.{field}", element[field])
    elif value.dtype == object:
        yield from _cells(name, [list(_flattened("", cell)) for cell in value.ravel("F")])
    else:
        yield name, _experiments_first(value)


def _cells(name: str, cells: list[list[tuple[str, np.ndarray]]]) -> Named:
    """Cells of one text each are a list of names."""
    if all(len(cell) == 1 and cell[0][1].dtype.kind == "U" and cell[0][1].size == 1 for cell in cells):
        yield name, np.array([cell[0][1].item() for cell in cells], str)
    else:
        for number, cell in enumerate(cells, start=1):
            yield from ((f"{name}{{{number}}}{inner}", array) for inner, array in cell)


def _experiments_first(array: np.ndarray) -> np.ndarray:
    """MATLAB keeps them on the third axis, and has no vectors without a second."""
    array = np.squeeze(array) if array.ndim > 3 or (array.ndim == 2 and 1 in array.shape) else array
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array


def _hdf5_variables(path: str) -> Variables:
    """Version 7.3 stores each array with its axes reversed, and a cell as a reference."""
    h5py, numbers = extra("h5py", "formats", path), 0

    def flattened(name: str, item: Any) -> Named:  # noqa: ANN401
        nonlocal numbers
        kind = bytes(item.attrs.get("MATLAB_class", b"")).decode()
        if isinstance(item, h5py.Group):
            if kind != "struct":
                yield name, _OBJECT
                return
            for field, inner in item.items():
                if "MATLAB_class" in inner.attrs:
                    yield from flattened(f"{name}.{field}", inner)
                else:  # of an array of structures
                    for number, reference in enumerate(inner[()].flat, start=1):
                        yield from flattened(f"{name}{{{number}}}.{field}", file[reference])
            return
        check_size(path, numbers := numbers + item.size, MOST_NUMBERS, "numbers")
        if item.attrs.get("MATLAB_empty"):
            yield name, np.zeros(0)
        elif kind == "cell":
            yield from _cells(name, [list(flattened("", file[reference])) for reference in item[()].flat])
        elif kind == "char":
            yield name, np.array(["".join(map(chr, row)) for row in np.atleast_2d(item[()].T)])
        elif kind.startswith(("double", "single", "int", "uint", "logical")):
            array = item[()].T
            array = array["real"] + 1j * array["imag"] if array.dtype.names else array
            yield name, _experiments_first(array.astype(bool) if kind == "logical" else array)
        else:
            yield name, _OBJECT

    with h5py.File(path) as file:
        return dict(pair for name, item in file.items() if not name.startswith("#") for pair in flattened(name, item))
