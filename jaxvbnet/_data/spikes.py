"""Faulty readings. As regressors they would pull a response towards zero, which no model of the noise prevents."""

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._data.events import NORMAL_MAD
from jaxvbnet._data.transforms.scaling import Standardised
from jaxvbnet._thresholds import THRESHOLDS


def harmful_spikes(data: Standardised, nodes: int) -> list[Bool[np.ndarray, "_sample channel"]] | None:
    """Samples far from the rest of their node and from both neighbours. None if there are none that matter.

    A run of one value, as from a sensor that drops out, counts as a single sample. An event is no spike, unless it is
    far larger than the other events.
    """
    found, sum_of_squares = [np.zeros_like(series, bool) for series in data.experiments], np.zeros(len(data.scale))
    for number, (series, spikes) in enumerate(zip(data.experiments, found, strict=True)):
        if len(series) < THRESHOLDS.shortest_tested:
            continue
        values = series[:, :nodes]
        peaks = np.maximum(values.max(axis=0), -values.min(axis=0))
        for node in np.flatnonzero(peaks**2 * len(values) > 4**2 * np.einsum("tn,tn->n", values, values)):
            rows = ~data.known_gaps.missing[number][:, node] if data.known_gaps else slice(None)
            spikes[rows, node] = _spikes(values[rows, node], data.events[node])
            sum_of_squares[node] += np.sum(values[spikes[:, node], node] ** 2)
    harmful = sum_of_squares > THRESHOLDS.spike_variance * sum(map(len, data.experiments))
    return [spikes & harmful for spikes in found] if harmful.any() else None


def _spikes(values: Float[np.ndarray, " sample"], event_share: float) -> Bool[np.ndarray, " sample"]:
    sizes = np.abs(values - _median(values))
    usual = NORMAL_MAD * _median(sizes)
    if event_share:
        usual = max(usual, np.quantile(sizes, 1 - THRESHOLDS.large_events * event_share, method="lower"))
    limit = THRESHOLDS.spike_distance * (1 + 10 / len(sizes)) * usual
    if not 0 < limit < sizes.max():
        return np.zeros(len(values), bool)
    changes = np.append(True, np.diff(values) != 0)
    runs, beside = sizes[changes], np.pad(sizes[changes], 1)
    alone = ((runs > limit) & (runs > 2 * np.maximum(beside[2:], beside[:-2])))[changes.cumsum() - 1]
    return alone & (alone.mean() <= THRESHOLDS.spike_share)


def _median(values: Float[np.ndarray, " sample"]) -> float:
    """A partition at one place is several times quicker than NumPy's median, which makes it at three."""
    parted = np.partition(values, half := len(values) // 2)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)
