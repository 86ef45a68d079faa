"""Parquet files, and frames of any origin as tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxvbnet._data.containers.levels import is_positional, time_levels
from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.guards import MOST_NUMBERS, check_size, check_width, reading_as
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Column, Table, named_columns
from jaxvbnet._errors import extra


def read_parquet(path: str, layout: Layout) -> Contents:
    parquet = extra("pyarrow.parquet", "formats", path)
    with reading_as(path, "Parquet"), parquet.ParquetFile(path) as file:
        check_size(path, file.metadata.num_rows * file.metadata.num_columns, MOST_NUMBERS, "numbers")
        if not layout.transpose:
            check_width(path, file.metadata.num_columns, file.metadata.num_rows)
        frame = file.read(use_pandas_metadata=True).to_pandas()
    if layout.transpose:
        labels = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"][:1]
        frame = (frame.set_index(labels) if labels else frame).T.reset_index(drop=True)
    return Contents([table_of(path, frame, layout)])


def table_of(path: str, frame: pd.DataFrame, layout: Layout) -> Table:
    """The index becomes columns, unless it only numbers the rows."""
    index, levels = frame.index, []
    if index.name is not None or not is_positional(index):
        frame = frame.reset_index(allow_duplicates=True)
        levels = list(map(str, frame.columns[: index.nlevels]))
    names = list(map(str, frame.columns))
    clocks = [name for name, dtype in zip(names, frame.dtypes, strict=True) if dtype.kind == "m" and name in levels]
    if isinstance(index, pd.MultiIndex) and layout.time is None and len(index):
        clocks = [levels[level] for level in time_levels(index, path)]
    labels = [name for name in levels if name not in clocks] if len(levels) > 1 else []
    table = Table.unbroken(path, named_columns(path, names, [_column(values) for _, values in frame.items()]))
    return replace(table, clocks=tuple(clocks), labels=tuple(labels))


def _column(values: pd.Series) -> Column:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "m":
        values = values.dt.total_seconds()
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    return ["" if missing else str(value).strip() for value, missing in zip(values, values.isna(), strict=True)]
