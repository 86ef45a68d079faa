"""From named arrays to tables: which hold recordings, which the time, and which the names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxvbnet._data.containers.axes import has_time_last
from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.formats.members import (
    CELL,
    Variables,
    chosen_variables,
    companions,
    family,
    numbers_in_name,
    root,
    stem,
    unused,
)
from jaxvbnet._data.readers.guards import check_width
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Column, Table, named_columns
from jaxvbnet._data.timeline import FEWEST_SAMPLES, is_time_name
from jaxvbnet._errors import InputError, listing

_SHORT_TIME_NAME = re.compile(r"t(s|t|vec|span|out)?", re.IGNORECASE)
_STEP_NAME = re.compile(r"dt|ts|tsam", re.IGNORECASE)


@dataclass(frozen=True)
class _Part:
    """One experiment."""

    variable: str
    matrix: np.ndarray
    layer: int | None = None  # of a 3-D array
    layers: int = 1


def contents_of(path: str, variables: Variables, layout: Layout) -> Contents:
    """Matrices with one name and a number are experiments. Without a matrix, each vector is a column."""
    chosen = chosen_variables(path, variables, layout)
    numeric = {name: array for name, array in chosen.items() if _holds_numbers(name, array, layout)}
    numeric = numeric if layout.select else _without_settings(numeric)
    clocks = {name: array for name, array in variables.items() if _is_clock(name, array)}
    matrices = _recordings(path, {name: array for name, array in numeric.items() if name not in clocks}, clocks, layout)
    for name, array in (matrices or numeric).items():
        if array.dtype.kind == "c" or array.ndim > 3:
            raise InputError(f"{path}, variable {name!r}: {array.dtype} values of shape {array.shape} are no recording")
    if not matrices:
        return _side_by_side(path, chosen, numeric, clocks)

    parts = [part for name, array in matrices.items() for part in _parts(name, array)]
    turned = _are_turned(path, matrices, parts, clocks) if layout.transpose is None else layout.transpose
    drives = {name: array for name, array in numeric.items() if stem(name) == "u" and name not in matrices}
    texts = {name: array for name, array in variables.items() if array.dtype.kind in "US"}
    used, tables = set(matrices), []
    for number, part in enumerate(parts):
        name, values = part.variable, part.matrix.T if turned and matrices[part.variable].ndim > 1 else part.matrix
        place = f"{path}, variable {name!r}" + ("" if part.layer is None else f", experiment {part.layer + 1}")
        check_width(place, values.shape[1], len(values) * len(parts))
        labels = [key for key in companions(name, texts) if texts[key].shape == values.shape[1:]]
        labels = labels if len(labels) == 1 else []
        names = _texts(texts[labels[0]]) if labels else [f"y{k}" for k in range(values.shape[1])]
        own_drives = companions(name, drives)[:1] if stem(name) == "y" else []
        inputs: dict[str, Column] = {}
        for key in own_drives:
            shared = (number, len(parts)) if not numbers_in_name(key) else (part.layer or 0, part.layers)
            inputs = _inputs(place, drives[key], *shared, len(values), turned)
        times = _times(place, part, len(values), clocks) or _stepped(name, len(values), variables, clocks)
        titles = [CELL.sub("", key) for key in times]
        columns = [*map(_column, times.values()), *values.T.astype(float), *inputs.values()]
        table = Table.unbroken(place, named_columns(place, [*titles, *names, *inputs], columns))
        tables.append(replace(table, inputs=tuple(inputs), clocks=tuple(name for name in titles[:1] if name != "t")))
        used |= {*times, *labels, *own_drives}
    return Contents(tables, unused(chosen, used), turned)


def _holds_numbers(name: str, array: np.ndarray, layout: Layout) -> bool:
    """Booleans are more often a mask than a recording."""
    states = array.dtype.kind == "b" and (stem(name) in ("y", "u") or name in (layout.select or ()))
    return (states or array.dtype.kind in "iufc") and array.size > 1


def _without_settings(numeric: Variables) -> Variables:
    """Without the structures and cell arrays whose arrays are all smaller than one that stands by itself."""
    largest: dict[str, int] = {}
    for name, array in numeric.items():
        largest[root(name)] = max(largest.get(root(name), 0), array.size)
    plain = max((array.size for name, array in numeric.items() if name == root(name)), default=0)
    return {
        name: array
        for name, array in numeric.items()
        if name == root(name) or largest[root(name)] >= plain or stem(root(name)) in ("y", "u")
    }


def _recordings(path: str, numeric: Variables, clocks: Variables, layout: Layout) -> Variables:
    """The arrays that hold experiments. A vector is one only beside inputs of its own shape or times of its own."""
    matrices = {name: array for name, array in numeric.items() if np.squeeze(array).ndim > 1}
    ys = {name: array for name, array in numeric.items() if stem(name) == "y"}
    us = {name for name in numeric if stem(name) == "u"}
    explicit = any(name in (layout.select or ()) for name in set(numeric) - {*ys, *us})
    if set(ys) & set(matrices) or (ys and (us & set(matrices) or any(map(CELL.search, us)))):
        others = {name: array for name, array in matrices.items() if explicit and name not in us}
        if explicit or len({family(name) for name in ys}) == 1:
            return {name: array for name, array in numeric.items() if name in ys or name in others}
    if not matrices and any(map(CELL.search, clocks)):
        matrices = {name: array for name, array in numeric.items() if CELL.search(name)}
    families = list(dict.fromkeys(map(family, matrices)))
    if len(families) > 1 and not all(family(name) in map(family, layout.select or ()) for name in matrices):
        names = list(dict.fromkeys(CELL.sub("", name) for name in matrices))
        raise InputError(f"{path} holds the arrays {listing(names)}; name the recordings with --select")
    cells = {family(name) for name in matrices if CELL.search(name)}  # a cell of one sample is no matrix
    return {name: array for name, array in numeric.items() if name in matrices or family(name) in cells}


def _parts(name: str, array: np.ndarray) -> Iterator[_Part]:
    if array.ndim < 3:
        yield _Part(name, array.reshape(len(array), -1))
    else:
        yield from (_Part(name, matrix, layer, len(array)) for layer, matrix in enumerate(array))


def _are_turned(path: str, matrices: Variables, parts: list[_Part], clocks: Variables) -> bool:
    """By the lengths of the times, or by the side on which the experiments differ."""
    heights, widths = (set(sizes) for sizes in zip(*(part.matrix.shape for part in parts), strict=True))
    if len(heights) == 1 < len(widths):
        return True
    lengths = [{clocks[key].size for key in companions(part.variable, clocks)} for part in parts]
    fits = [
        (part.matrix.shape[0] in length, part.matrix.shape[1] in length)
        for part, length in zip(parts, lengths, strict=True)
    ]
    if all(across and not down for down, across in fits):
        return True
    for name, array in matrices.items():
        if array.ndim == 3 and not any(down for down, _ in fits) and has_time_last(array):
            raise InputError(
                f"{path}, variable {name!r}: each experiment has {array.shape[1]} rows and {array.shape[2]} columns, "
                "and the time seems to run along the axis of the columns, as in (epochs, channels, times); "
                "pass --transpose if so, and --no-transpose if not"
            )
    return False


def _times(place: str, part: _Part, samples: int, clocks: Variables) -> Variables:
    """Times that are numbered like the experiment must fit it. A matrix has those of each experiment."""
    times = {}
    for key in companions(part.variable, clocks):
        array = np.squeeze(clocks[key])
        if array.ndim == 2 and part.layer is not None and sorted(array.shape) == sorted([samples, part.layers]):
            rising = [oriented for oriented in (array, array.T) if oriented.shape[1] == samples]
            array = max(rising, key=lambda candidate: np.mean(np.diff(candidate) > 0))[part.layer]
        if array.shape == (samples,):
            times[key] = array
        elif CELL.search(key) and samples >= FEWEST_SAMPLES:
            raise InputError(f"{place} has {samples} samples, but {key!r} has {array.size} times")
    return times


def _stepped(name: str, samples: int, variables: Variables, clocks: Variables) -> Variables:
    """Times from a step such as `dt`, for an experiment that has none in a file where others do."""
    steps = {
        key: array
        for key, array in variables.items()
        if clocks
        and _STEP_NAME.fullmatch(stem(key))
        and array.size == 1
        and array.dtype.kind in "iuf"
        and array.item() > 0
    }
    keys = companions(name, steps) or list(steps)
    return {keys[0]: steps[keys[0]].item() * np.arange(samples)} if len(keys) == 1 else {}


def _side_by_side(path: str, chosen: Variables, numeric: Variables, clocks: Variables) -> Contents:
    if not numeric:
        raise InputError(f"{path} holds no array of numbers")
    if len(lengths := {array.size for array in numeric.values()}) > 1:
        raise InputError(f"{path} holds vectors of {listing(sorted(lengths))} values; name the columns with --select")
    roots = {root(name) for name in numeric}
    fitting = {name: array for name, array in chosen.items() if array.size in lengths}
    columns = {name: _column(array) for name, array in fitting.items() if name == root(name) or root(name) in roots}
    inputs = ("u",) if {"y", "u"} <= set(columns) else ()
    times = tuple(name for name in columns if name in clocks and name.lower() != "t")[:1]
    table = replace(Table.unbroken(path, columns), inputs=inputs, clocks=times)
    return Contents([table], unused(chosen, set(columns)))


def _inputs(place: str, u: np.ndarray, number: int, experiments: int, samples: int, turned: bool) -> dict[str, Column]:
    inputs = u if experiments == 1 and u.ndim < 3 else u[number] if len(u) == experiments else np.zeros(0)
    inputs = inputs[:, None] if inputs.ndim == 1 else inputs.T if turned else inputs
    if len(inputs) != samples or inputs.ndim != 2 or inputs.dtype.kind == "c":
        raise InputError(f"{place}: the inputs 'u' have the shape {u.shape}, which does not fit; use --select y")
    return {f"u{k}": column for k, column in enumerate(inputs.T.astype(float))}


def _is_clock(name: str, array: np.ndarray) -> bool:
    """A short name such as T counts only if the values rise."""
    if array.dtype.kind == "M" or is_time_name(stem(name)):
        return array.size > 1
    if array.dtype.kind == "m" or (array.dtype.kind in "iuf" and _SHORT_TIME_NAME.fullmatch(stem(name))):
        steps = [np.diff(array.astype(float), axis=axis) for axis, size in enumerate(array.shape) if size > 1]
        return any(np.mean(differences > 0) >= 0.8 for differences in steps) or (name == "t" and len(steps) == 1)
    return False


def _column(array: np.ndarray) -> Column:
    if array.dtype.kind == "m":  # NumPy gives months and years their mean length
        whole = array.astype("m8[s]") if np.datetime_data(array.dtype)[0] in "YM" else array
        return whole.ravel() / np.timedelta64(1, "s")
    return array.ravel().astype(float) if array.dtype.kind in "biuf" else _texts(array)


def _texts(array: np.ndarray) -> list[str]:
    return [text.strip() for text in array.ravel().astype(str).tolist()]
