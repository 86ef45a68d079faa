"""Numbers that are equal where rows are alike, counted in the order of the first rows."""

from functools import reduce

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxvbnet._data.readers.table import Table

Codes = Int[np.ndarray, " row"]


def codes_of(table: Table, names: list[str]) -> Codes:
    columns = (own if isinstance(own, np.ndarray) else np.array(own, object) for own in map(table.columns.get, names))
    return combined(np.zeros(len(table.lines), int), *(pd.factorize(own, use_na_sentinel=False)[0] for own in columns))


def combined(*codes: Codes) -> Codes:
    return reduce(lambda first, second: pd.factorize(first * (second.max() + 1) + second)[0], codes)


def repeats(codes: Codes) -> int:
    """How many rows are like an earlier one."""
    return len(codes) - int(codes.max()) - 1
