"""Numbers that are equal where rows are alike, counted in the order of the first rows."""

from functools import reduce

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxvbnet._data.readers.table import Table

Codes = Int[np.ndarray, " row"]


def codes_of(table: Table, names: list[str]) -> Codes:
    columns = (
        column if isinstance(column, np.ndarray) else np.array(column, object)
        for column in map(table.columns.get, names)
    )
    return combined(
        np.zeros(len(table.lines), int), *(pd.factorize(column, use_na_sentinel=False)[0] for column in columns)
    )


def combined(*codes: Codes) -> Codes:
    return reduce(lambda first, second: pd.factorize(first * (second.max() + 1) + second)[0], codes)


def repeats(codes: Codes) -> int:
    """How many rows are like an earlier one."""
    return len(codes) - int(codes.max()) - 1
