"""Credible intervals from draws."""

from numbers import Real

import numpy as np
from jaxtyping import Float

from jaxvbnet._errors import InputError


def tails(level: float) -> Float[np.ndarray, " 2"]:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must be a number between 0 and 1, such as 0.9, not {level!r}")
    return np.array([1 - level, 1 + level]) / 2


def band(draws: Float[np.ndarray, "draw *rest"], level: float) -> Float[np.ndarray, "2 *rest"]:
    """The lower and the upper end, at each point on its own."""
    return np.quantile(draws, tails(level), axis=0)
