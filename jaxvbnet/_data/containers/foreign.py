"""xarray, polars and Arrow objects, and frames with columns of text. No such library is imported."""

from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from jaxvbnet._data.containers.levels import is_positional, times_of
from jaxvbnet._data.containers.panels import Split, is_panel, split_panel
from jaxvbnet._data.readers import names as says
from jaxvbnet._data.readers.experiments import experiments_of
from jaxvbnet._data.readers.formats.parquet import table_of
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.tidying.flags import KEPT
from jaxvbnet._data.timeline import is_time_name, is_timed
from jaxvbnet._errors import InputError, collected_warnings, listing, warn


def library_of(data: object) -> str | None:
    packages = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((name for name in packages if name in ("xarray", "polars", "pyarrow")), None)


def unpacked(data: Any, place: str) -> Split | None:  # noqa: ANN401
    """As pandas frames, unless `data` is an array, a list, or a frame that can be taken as it is."""
    library = library_of(data)
    if library == "xarray":
        return _from_xarray(data, place)
    if library is not None:
        frame = _columns_of(data) if library == "polars" else pd.DataFrame(data.to_pandas())
        plain = all(dtype.kind in "biuf" for dtype in frame.dtypes)
        roles = says.tells_time, says.is_marker_name, says.is_channel_name
        keyed = frame.shape[1] > 1 and any(role(name) for name in frame.columns for role in roles)
        return _as_a_file(frame, place) if keyed or not plain else Split([frame])
    if is_panel(data):
        panel = split_panel(data, place)
        if not _has_words(data):
            return panel
        parts = [_as_a_file(pd.DataFrame(part), place).parts for part in panel.parts]
        if any(len(part) > 1 for part in parts):
            raise InputError(f"{place} has experiments in both its index and its columns; move those to the index")
        same = all(len(columns[0]) == len(part) for columns, part in zip(parts, panel.parts, strict=True))
        return Split([part[0] for part in parts], panel.keys, panel.rows if same else None)
    if _has_words(data) or _has_times(data):
        return _as_a_file(data, place)
    return None


def _has_words(data: object) -> bool:
    if not isinstance(data, pd.DataFrame):
        return False
    return any(_holds_words(data.iloc[:, k]) for k, dtype in enumerate(data.dtypes) if dtype.kind in "OU")


def _has_times(data: object) -> bool:
    """In one column, and not in the index. Durations can be measurements too."""
    if not isinstance(data, pd.DataFrame) or is_timed(data.index):
        return False
    return (
        sum(dtype.kind == "M" or (dtype.kind == "m" and is_time_name(name)) for name, dtype in data.dtypes.items()) == 1
    )


def _holds_words(column: pd.Series) -> bool:
    present = column.dropna().astype(object)
    present = present[present != ""]
    return (
        len(present) > 0
        and isinstance(present.iloc[0], str)
        and bool(pd.to_numeric(present, errors="coerce").isna().all())
    )


def _columns_of(data: Any) -> pd.DataFrame:  # noqa: ANN401
    """By way of NumPy, since polars needs Arrow to make a pandas frame."""
    data = data.collect() if hasattr(data, "collect") else data
    columns = data.get_columns() if hasattr(data, "get_columns") else [data]
    return pd.DataFrame({column.name or number: column.to_numpy() for number, column in enumerate(columns)})


def _as_a_file(frame: pd.DataFrame, place: str) -> Split:
    """The time, the experiments and long tables are found by the names of the columns."""
    timed, names = is_timed(frame.index), {str(name): name for name in frame.columns}
    kept = frame.index
    if kept.name is None:
        frame = frame.rename_axis("time") if timed and "time" not in names else frame.reset_index(drop=True)
    layout = Layout(by_name=True)
    try:
        table = table_of(place, frame, layout)
        with collected_warnings():  # the notes say the same
            found = experiments_of(replace(table, lines=table.lines - 1, words=("row", "column")), layout)
    except InputError as error:
        if "--" not in str(error):
            raise
        raise InputError(
            f"{error}. Those options are for files: in memory, pass a pandas frame of numbers, indexed by the time"
        ) from None
    if said := [note for note in found.notes if note.startswith(("left out", "gaps", KEPT)) or ", without " in note]:
        warn(f"{place}: {'; '.join(said)}")
    parts = [part.rename(columns=names) for part in found.frames]
    if len(parts) == 1 and len(parts[0]) == len(kept) and not is_positional(kept) and (timed or not found.clocks):
        parts = [parts[0].set_axis(kept)]
    return Split(parts, list(found.keys) or None)


def _from_xarray(data: Any, place: str) -> Split:  # noqa: ANN401
    """The variables of a Dataset are channels. Dimensions that are neither time nor channels hold experiments."""
    if is_dataset := hasattr(data, "data_vars"):
        clock = _time_dimension(data, place)
        series = [name for name, variable in data.data_vars.items() if clock in variable.dims]
        if len(series) == 1 and data[series[0]].ndim > 1:
            return _from_xarray(data[series[0]], place)
        if len({frozenset(data[name].dims) for name in series}) != 1:
            raise InputError(f"{place}: the variables {listing(series)} have different dimensions; select some of them")
        channel: str | None = "\0variable"  # no dimension has this name
        data = data[series].to_dataarray(channel)
    else:
        clock = _time_dimension(data, place)
        channel = _channel_dimension([name for name in data.dims if name != clock], place)
    others = [name for name in data.dims if name not in (clock, channel)]
    if is_dataset and any(map(says.is_channel_name, others)):
        raise InputError(f"{place} has several variables for each of {listing(others)}; select one of them")
    values = data.transpose(*others, clock, *[channel] * (channel is not None)).to_numpy()
    index = data.get_index(clock) if clock in data.coords else pd.RangeIndex(data.sizes[clock])
    if clock in data.coords:
        levels = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
        index = times_of(levels, list(range(levels.nlevels)), place)
    if channel is None:
        columns = None if data.name is None else [data.name]
    else:
        columns = list(data.get_index(channel)) if channel in data.coords else None
    width = data.sizes[channel] if channel else 1
    labels = None if columns is None else pd.Index(columns, tupleize_cols=False)
    parts = [pd.DataFrame(layer, index, labels) for layer in values.reshape(-1, len(index), width)]
    return Split(parts, list(product(*map(data.get_index, others))) if others else None)


def _time_dimension(data: Any, place: str) -> str:  # noqa: ANN401
    """By its dates or its name. Dimensions that nobody named are in the order of an array's axes."""
    dimensions = list(data.dims)
    dated = [name for name in dimensions if name in data.coords and data[name].dtype.kind in "mM"]
    for found in (list(filter(is_time_name, dimensions)), dated, list(filter(says.tells_time, dimensions))):
        if len(found) == 1:
            return found[0]
    if dimensions and (len(dimensions) == 1 or all(str(name).startswith("dim_") for name in dimensions)):
        return dimensions[-2:][0]
    if len(rest := [name for name in dimensions if not says.is_channel_name(name) and not _is_repeat(name)]) == 1:
        return rest[0]
    raise InputError(f"{place} has the dimensions {listing(dimensions)}; rename the one that is the time to 'time'")


def _channel_dimension(dimensions: list[str], place: str) -> str | None:
    if not dimensions or all(str(name).startswith("dim_") for name in dimensions):
        return dimensions[-1] if dimensions else None
    if len(dimensions) == 1:
        return None if _is_repeat(dimensions[0]) else dimensions[0]
    for is_channel in (
        says.is_channel_name,
        lambda name: not _is_repeat(name),
        lambda name: not says.is_entity_name(name),
    ):
        if len(found := list(filter(is_channel, dimensions))) == 1:
            return found[0]
    raise InputError(
        f"{place} has the dimensions {listing(dimensions)} beside the time; rename the one that holds the nodes to "
        "'node', or stack several into one. The others hold experiments"
    )


def _is_repeat(name: str) -> bool:
    return not says.is_channel_name(name) and (
        says.is_marker_name(str(name).removesuffix("s")) or name in ("epoch", "epochs")
    )
