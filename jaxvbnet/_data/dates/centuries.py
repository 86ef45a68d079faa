"""The centuries of years that are written with two digits."""

from datetime import date

import numpy as np
from jaxtyping import Int

_YEARS_AHEAD = 10  # the middle of a recording lies in the past, or not far ahead
_LONGEST_PAUSE = 10  # years between rows that follow each other


def with_centuries(years: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
    """Rows in order may span any time. Others, such as a panel's, get the shortest span that holds them."""
    counted = np.unwrap(years, period=100)
    steps = np.diff(counted)
    if steps.size and (steps.min() < 0 < steps.max() or np.abs(steps).max() > _LONGEST_PAUSE):
        present = np.unique(years)
        first = present[np.argmax(np.diff(present, prepend=present[-1] - 100))]
        counted = first + (years - first) % 100
    middle = (counted.min() + counted.max()) // 2
    return counted + 100 * ((date.today().year + _YEARS_AHEAD - middle) // 100)
