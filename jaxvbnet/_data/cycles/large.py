"""The periodograms of a large record, for the screen for cycles."""

import numpy as np

from jaxvbnet._data.cycles import periodogram as core
from jaxvbnet._data.cycles.screen import Periodogram, joined, periodogram
from jaxvbnet._data.gaps import Series
from jaxvbnet._numerics.padding import is_large, padded
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._runtime.program import Program

_periodogram = Program(core.periodogram)

_SHORTEST = 100_000  # samples; each length compiles anew, which only a long one repays


def periodogram_by_size(series: Series, length: int) -> Periodogram:
    samples, channels = series.shape
    if samples < _SHORTEST or not is_large(samples, channels):
        return periodogram(series, length)
    return joined(
        each(
            lambda column: _periodogram(padded(series[:, column : column + 1], length // 2, 0, np.float32)),
            range(channels),
        )
    )
