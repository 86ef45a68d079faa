"""NumPy files. Nothing is unpickled."""

import zipfile
from collections.abc import Iterator

import numpy as np

from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.formats.variables import contents_of
from jaxvbnet._data.readers.guards import MOST_NUMBERS, check_size, reading_as
from jaxvbnet._data.readers.layout import Layout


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


def _flattened(name: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The fields of a structured array become variables of their own."""
    if array.dtype.names:
        yield from ((field, array[field]) for field in array.dtype.names)
    else:
        yield name, array
