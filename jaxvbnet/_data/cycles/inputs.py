"""Cycles that a periodic input explains.

Taking a frequency out of the nodes and the inputs alike leaves a linear system's equations true, so an input keeps its
links as long as it also varies in other ways. One that does nothing but repeat would be left with nothing. It is a
measured cause of its lines, so they stay in the data.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import fft

from jaxvbnet._data.cycles.regression import Segment
from jaxvbnet._thresholds import THRESHOLDS


def driven(segments: list[Segment], shares: Float[np.ndarray, "cycle input"]) -> Bool[np.ndarray, "cycle input"]:
    """Which input explains which cycle, given the share of each input's variance that each cycle holds."""
    longest, inputs = max(segments, key=lambda segment: len(segment.times)), shares.shape[1]
    if not inputs:
        return shares > 0
    periodic = (shares.sum(axis=0) > THRESHOLDS.periodic_input) | _repeats(longest.values[:, -inputs:])
    return periodic & (shares > THRESHOLDS.input_line)


def _repeats(values: Float[np.ndarray, "sample input"]) -> Bool[np.ndarray, " input"]:
    """Whether the autocorrelation returns to nearly one. This finds pulses and sequences with very many harmonics."""
    samples, lags = len(values), np.arange(1, len(values) // 2 + 1)
    values = values - values.mean(axis=0)
    products = fft.irfft(np.abs(fft.rfft(values, 2 * samples, axis=0)) ** 2, axis=0)[lags]
    squares = np.cumsum(values**2, axis=0)
    correlation = 2 * products / np.maximum(squares[samples - 1 - lags] + squares[-1] - squares[lags - 1], 1e-300)
    fallen = np.logical_or.accumulate(correlation < 0.5, axis=0)
    return np.any(fallen & (correlation > THRESHOLDS.periodic_input), axis=0)
