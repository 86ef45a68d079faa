"""Trends and random walks, which look like links between the channels that have them: finding and removing them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._data.gaps import Series
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.timeline import LONGEST_GAP
from jaxvbnet._data.transforms.scaling import Standardised
from jaxvbnet._thresholds import THRESHOLDS

_RETURNS = 14.0  # samples × (1 − autocorrelation) stays below this in 95% of random walks
_SLOW, _VERY_SLOW = 0.85, 0.985  # autocorrelations
_OWN_WALK = 0.1  # the share of their variance that several channels must have apart from their common part


def detrended(recordings: Recordings, how: str | None) -> Recordings:
    if how is None:
        return recordings
    remove = _without_line if how == "linear" else _differences
    return replace(recordings, experiments=tuple(map(remove, recordings.experiments)))


def drifting(data: Standardised) -> Bool[np.ndarray, " channel"]:
    """Channels with a clear trend, or that do not return to their mean.

    One slow mode is common in a stable network, so a walk must be long, or one of several that move apart.
    """
    channels = len(data.scale)
    long = [series[:, :channels] for series in data.experiments if len(series) >= THRESHOLDS.shortest_tested]
    if not long:
        return np.zeros(channels, bool)
    samples = sum(map(len, long)) / len(long)
    persistence = _persistence(long)
    slow = (samples * (1 - persistence) < _RETURNS) & (persistence > _SLOW)
    if not _move_apart([series[:, slow] for series in long], samples):
        slow &= persistence > _VERY_SLOW
    return slow | (np.mean(list(map(_has_slope, long)), axis=0) >= 0.5)


def _persistence(experiments: list[Series]) -> Float[np.ndarray, " channel"]:
    total = sum(np.einsum("tc,tc->c", series, series) for series in experiments)
    products = sum(np.einsum("tc,tc->c", series[1:], series[:-1]) for series in experiments)
    ends = sum(series[0] ** 2 + series[-1] ** 2 for series in experiments) / 2
    return products / np.maximum(total - ends, 1e-12)


def _move_apart(experiments: list[Series], samples: float) -> bool:
    """Whether the second principal component matters, and is slow too."""
    stack = np.vstack(experiments)[:, :50]
    if stack.shape[1] < 2:
        return False
    variances, axes = np.linalg.eigh(stack.T @ stack)
    second = _persistence([series[:, :50] @ axes[:, [-2]] for series in experiments])[0]
    return bool(variances[-2] > _OWN_WALK * variances.mean() and samples * (1 - second) < _RETURNS and second > _SLOW)


def _has_slope(series: Series) -> Bool[np.ndarray, " channel"]:
    """The standard error allows for the memory of what the line leaves."""
    time = np.linspace(-1, 1, len(series))
    slope = time @ series / (time @ time)
    explained, total = slope**2 * (time @ time), np.einsum("tc,tc->c", series, series)
    found = explained > THRESHOLDS.trend_variance * total
    rest = series[:, found] - np.outer(time, slope[found])
    memory = np.clip(_persistence([rest]) + 8 / len(series), 0, 1 - 1 / len(series))
    found[found] = explained[found] * (1 - memory) > THRESHOLDS.trend_errors**2 * np.mean(rest**2, axis=0) * (
        1 + memory
    )
    return found


def line_through(series: Series, samples: int) -> Series:
    """Each channel's best straight line, over the first `samples`, which may reach beyond the series.

    A long pause was shortened, so a new line begins after it.
    """
    return np.vstack([_line(series[start:stop], stop - start) for start, stop in stretches(series, samples)])


def running_line(series: Series) -> tuple[Series, Series]:
    """At each sample, the line through the samples up to it, and that through those before it; NaN without any."""
    parts = [_running_line(series[start:stop]) for start, stop in stretches(series, len(series))]
    return np.vstack([up_to for up_to, _ in parts]), np.vstack([before for _, before in parts])


def stretches(series: Series, samples: int) -> list[tuple[int, int]]:
    """The starts and stops between long pauses."""
    filled = np.flatnonzero(~np.isnan(series).all(axis=1))
    return list(pairwise([0, *filled[1:][np.diff(filled) > LONGEST_GAP].tolist(), samples]))


def _running_line(series: Series) -> tuple[Series, Series]:
    known = ~np.isnan(series)
    start, seen = known.argmax(axis=0), known.cumsum(axis=0)
    time, first = np.arange(len(series), dtype=float)[:, None] - start, series[start, range(len(start))]
    t, x = time * known, np.where(known, series - first, 0)
    middle, level, squares, products = (part.cumsum(axis=0) / np.maximum(seen, 1) for part in (t, x, t * t, t * x))
    slope = (products - middle * level) / np.where(seen > 1, squares - middle**2, np.inf)
    up_to = np.where(seen > 0, first + (level + slope * (time - middle)), np.nan)
    return up_to, np.vstack([np.full_like(first, np.nan), (up_to + slope)[:-1]])


def _line(series: Series, samples: int) -> Series:
    known = ~np.isnan(series)
    count = np.maximum(known.sum(axis=0), 1)
    middle = np.arange(len(series)) @ known / count
    time, first = (np.arange(len(series))[:, None] - middle) * known, series[known.argmax(axis=0), range(len(count))]
    level = np.nansum(series - first, axis=0) / count
    slope = np.nansum(time * (series - first - level), axis=0) / np.maximum(np.sum(time**2, axis=0), 1e-12)
    return first + (level + slope * (np.arange(samples)[:, None] - middle))


def _without_line(series: Series) -> Series:
    return _without_rounding(series - line_through(series, len(series)), series)


def _differences(series: Series) -> Series:
    steps = np.diff(series, axis=0)
    drift = np.nansum(steps, axis=0) / np.maximum(np.sum(~np.isnan(steps), axis=0), 1)
    return drift + _without_rounding(steps - drift, series)


def _without_rounding(rest: Series, series: Series) -> Series:
    """A straight line leaves only rounding error, which must not pass for a signal."""
    left, size = (np.fmax.reduce(np.abs(values), axis=0) for values in (rest, series))
    return rest * (left > 1e-14 * size)
