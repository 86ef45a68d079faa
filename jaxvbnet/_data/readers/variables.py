"""From named arrays to tables: which hold recordings, which the time, and which the names."""

import re
from collections.abc import Iterator

import numpy as np

from jaxvbnet._data.readers.contents import Contents, selected
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Column, Table, named_columns
from jaxvbnet._data.timeline import is_time_name
from jaxvbnet._errors import InputError, listing

Variables = dict[str, np.ndarray]


def contents_of(path: str, variables: Variables, layout: Layout) -> Contents:
    """Matrices with one name and a number are experiments. Without a matrix, each vector is a column."""
    chosen = {name: variables[name] for name in selected(path, "variable", list(variables), layout)}
    for name, array in chosen.items():
        if array.dtype.kind == "c" or array.ndim > 3:
            raise InputError(f"{path}, variable {name!r}: {array.dtype} values of shape {array.shape} are no recording")
    numeric = {name: array for name, array in chosen.items() if array.dtype.kind in "iuf" and array.size > 1}
    matrices = {name: array for name, array in numeric.items() if np.squeeze(array).ndim > 1}
    if not matrices:
        return _side_by_side(path, chosen, numeric)
    drives = numeric.get("u") if "y" in matrices else None
    if drives is not None:
        matrices.pop("u", None)
    if layout.select is None and len({re.sub(r"\d+", "", name) for name in matrices}) > 1:
        raise InputError(f"{path} holds the arrays {listing(list(matrices))}; name the recordings with --select")

    parts = [part for name, array in matrices.items() for part in _experiments(name, array)]
    heights, widths = (set(sizes) for sizes in zip(*(matrix.shape for _, matrix in parts), strict=True))
    turned = len(heights) == 1 < len(widths) if layout.transpose is None else layout.transpose
    used, tables = {*matrices, *["u"] * (drives is not None)}, []
    for number, (name, matrix) in enumerate(parts):
        values, place = matrix.T if turned else matrix, f"{path}, variable {name}"
        labels = [
            key for key, array in variables.items() if array.dtype.kind in "US" and array.shape == values.shape[1:]
        ]
        names = _texts(variables[labels[0]]) if len(labels) == 1 else [f"y{k}" for k in range(values.shape[1])]
        inputs = {} if drives is None else _inputs(place, drives, number, len(parts), len(values), turned)
        clocks = {key: _column(array) for key, array in variables.items() if _is_clock(key, array, len(values))}
        columns = [*clocks.values(), *values.T.astype(float), *inputs.values()]
        tables.append(Table.unbroken(place, named_columns(place, [*clocks, *names, *inputs], columns), tuple(inputs)))
        used |= {*clocks, *(labels if len(labels) == 1 else ())}
    return Contents(tables, [name for name in chosen if name not in used], turned)


def _experiments(name: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if array.ndim == 2:
        yield repr(name), array
    else:
        yield from ((f"{name!r}, experiment {number}", part) for number, part in enumerate(array, start=1))


def _side_by_side(path: str, chosen: Variables, numeric: Variables) -> Contents:
    if not numeric:
        raise InputError(f"{path} holds no array of numbers")
    if len(lengths := {array.size for array in numeric.values()}) > 1:
        raise InputError(f"{path} holds vectors of {listing(sorted(lengths))} values; name the columns with --select")
    columns = {name: _column(array) for name, array in chosen.items() if array.size in lengths}
    return Contents([Table.unbroken(path, columns)], [name for name in chosen if name not in columns])


def _inputs(place: str, u: np.ndarray, number: int, experiments: int, samples: int, turned: bool) -> dict[str, Column]:
    own = u if experiments == 1 and u.ndim < 3 else u[number] if len(u) == experiments else np.zeros(0)
    own = own[:, None] if own.ndim == 1 else own.T if turned else own
    if len(own) != samples:
        raise InputError(f"{place}: the inputs 'u' have the shape {u.shape}, which does not fit; use --select y")
    return {f"u{k}": column for k, column in enumerate(own.T.astype(float))}


def _is_clock(name: str, array: np.ndarray, samples: int) -> bool:
    last = name.rpartition(".")[2]
    return (last == "t" or is_time_name(last)) and np.squeeze(array).shape == (samples,)


def _column(array: np.ndarray) -> Column:
    return array.ravel().astype(float) if array.dtype.kind in "biufm" else _texts(array)


def _texts(array: np.ndarray) -> list[str]:
    return [text.strip() for text in array.ravel().astype(str).tolist()]
