"""Credible intervals from draws."""

from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._errors import InputError


def tails(level: float) -> Float[np.ndarray, " 2"]:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must be a number between 0 and 1, such as 0.9, not {level!r}")
    return np.array([1 - level, 1 + level]) / 2


def band(draws: Float[np.ndarray, "draw *rest"], level: float) -> Float[np.ndarray, "2 *rest"]:
    """The lower and the upper end, at each point on its own."""
    return np.quantile(draws, tails(level), axis=0)


def summarised(rows: Float[np.ndarray, "row *rest"], level: float, name: str = "") -> dict[str, np.ndarray]:
    """The first row is the estimate, and the others are draws. A `name` gives `name`, `name_lower` and `name_upper`."""
    names = (name, f"{name}_lower", f"{name}_upper") if name else ("estimate", "lower", "upper")
    return dict(zip(names, [rows[0], *band(rows[1:], level)], strict=True))


def banded(
    rows: Float[np.ndarray, "row index column"], level: float, index: pd.Index, columns: pd.Index, name: str = ""
) -> pd.DataFrame:
    """The same, as three tables side by side."""
    parts = summarised(rows, level, name)
    return pd.concat({key: pd.DataFrame(part, index, columns) for key, part in parts.items()}, axis=1)
