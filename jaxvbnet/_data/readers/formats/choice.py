"""Which reader a file needs, by its first bytes: a name can mislead."""

import os
import zipfile
from collections.abc import Callable

from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.formats.arrays import read_npy, read_npz
from jaxvbnet._data.readers.formats.delimited import read_delimited
from jaxvbnet._data.readers.formats.matlab import read_mat
from jaxvbnet._data.readers.formats.parquet import read_parquet
from jaxvbnet._data.readers.formats.workbooks import read_workbook
from jaxvbnet._data.readers.guards import reading_as
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._errors import InputError

Reader = Callable[[str, Layout], Contents]

_BY_START: dict[bytes, Reader] = {
    b"\x93NUMPY": read_npy,
    b"MATLAB 5.0 MAT": read_mat,
    b"MATLAB 7.3 MAT": read_mat,
    b"PAR1\x15": read_parquet,
    b"\xd0\xcf\x11\xe0": read_workbook,
}
_BY_SUFFIX: dict[str, Reader] = {".mat": read_mat, ".parquet": read_parquet}


def read_contents(path: str, layout: Layout) -> Contents:
    try:
        return _reader(path)(path, layout)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _reader(path: str) -> Reader:
    if not os.path.isfile(path):  # a pipe can be read only once
        return read_delimited
    with open(path, "rb") as file:
        start = file.read(16)
    if start.startswith(b"PK\x03\x04"):
        with reading_as(path, "a workbook or .npz"), zipfile.ZipFile(path) as archive:
            parts = archive.namelist()
        if "xl/workbook.xml" in parts:
            return read_workbook
        if all(part.endswith(".npy") for part in parts):
            return read_npz
        raise InputError(f"{path} is an archive, but no .xlsx or .npz; unpack it, or save it as one of these or as CSV")
    by_suffix = _BY_SUFFIX.get(os.path.splitext(path)[1].lower(), read_delimited)
    return next((reader for mark, reader in _BY_START.items() if start.startswith(mark)), by_suffix)
