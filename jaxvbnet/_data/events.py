"""Channels that rest at one value between events, such as alarms, counts and rain. Their rare values are the signal."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxvbnet._data.gaps import Series
from jaxvbnet._thresholds import THRESHOLDS

Shares = Float[np.ndarray, " channel"]  # of the samples that hold an event; zero for any other kind of channel


def event_shares(experiments: Sequence[Series]) -> Shares:
    """The value of rest is the median, or the lowest. NaN is missing."""
    repeats = sum(np.count_nonzero(series[1:] == series[:-1], axis=0) for series in experiments)
    pairs = sum(np.count_nonzero(~np.isnan(series[1:] + series[:-1]), axis=0) for series in experiments)
    shares = np.zeros(experiments[0].shape[1])
    for channel in np.flatnonzero(repeats > THRESHOLDS.share_at_floor**2 * pairs):
        columns = [own[~np.isnan(own)] for own in (series[:, channel] for series in experiments)]
        off_median = np.concatenate([own != np.median(own) for own in columns if own.size])
        off_floor = np.concatenate([own != own.min() for own in columns if own.size])
        if off_median.mean() < 0.5 or 1 - off_floor.mean() > THRESHOLDS.share_at_floor:
            active = min(off_median, off_floor, key=np.mean)
            changes = np.count_nonzero(active & (np.diff(np.concatenate(columns), prepend=np.nan) != 0))
            shares[channel] = active.mean() * (active.sum() < THRESHOLDS.held_state * changes)
    return shares


def deviance_share(excess: ArrayLike) -> np.ndarray:
    """Poisson's deviance over the Gaussian χ², for a count that is `1 + excess` times what was expected."""
    excess = np.maximum(excess, 1e-4)
    return 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2
