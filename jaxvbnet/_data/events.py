"""Channels of events, such as alarms, counts and rain. Their rare values are the signal, and no outliers."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import pdtrc

from jaxvbnet._data.gaps import Series
from jaxvbnet._thresholds import THRESHOLDS

Shares = Float[np.ndarray, " channel"]  # of the samples that hold an event; zero for any other kind of channel
Column = list[Float[np.ndarray, " _sample"]]  # one channel, in each experiment

NORMAL_MAD = 1.4826
_LATEST = 80  # samples by which one burst may follow another


def event_shares(experiments: Sequence[Series]) -> Shares:
    """A channel of events takes few values. It rests at one of them, or has bursts that are tied to another's."""
    repeats = sum(np.count_nonzero(series[1:] == series[:-1], axis=0) for series in experiments)
    pairs = sum(np.count_nonzero(~np.isnan(series[1:] + series[:-1]), axis=0) for series in experiments)
    discrete = np.flatnonzero(repeats > THRESHOLDS.repeated_values * pairs)
    columns = [[series[:, channel] for series in experiments] for channel in discrete]
    shares = np.zeros(experiments[0].shape[1])
    shares[discrete] = list(map(_share_off_rest, columns))
    if not shares[discrete].all():
        bursts, samples = list(map(_bursts, columns)), sum(map(len, experiments))
        tied = _tied(bursts, samples) * np.array(list(map(len, bursts))) / samples
        shares[discrete] = np.where(shares[discrete] > 0, shares[discrete], tied)
    return shares


def deviance_share(excess: ArrayLike) -> np.ndarray:
    """Poisson's deviance over the Gaussian χ², for a count that is `1 + excess` times what was expected."""
    excess = np.maximum(excess, 1e-4)
    return 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2


def _share_off_rest(column: Column) -> float:
    """The value of rest is the median, or the lowest. Zero if there is none, or the other values are held states."""
    parts = [measured for values in column if (measured := values[~np.isnan(values)]).size]
    off_median = np.concatenate([part != np.median(part) for part in parts])
    off_floor = np.concatenate([part != part.min() for part in parts])
    if off_median.mean() >= 0.5 and 1 - off_floor.mean() <= THRESHOLDS.share_at_floor:
        return 0.0
    active = min(off_median, off_floor, key=np.mean)
    changes = np.count_nonzero(active & (np.diff(np.concatenate(parts), prepend=np.nan) != 0))
    return float(active.mean() * (active.sum() < THRESHOLDS.held_state * changes))


def _bursts(column: Column) -> Int[np.ndarray, " burst"]:
    """The rows that stand out alone, with the experiments end to end and well apart."""
    found = []
    for values in column:
        measured = values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)
        sizes = np.pad(np.nan_to_num(np.abs(values - np.median(measured))), 1)
        limit = THRESHOLDS.burst_distance * NORMAL_MAD * np.median(np.abs(measured - np.median(measured)))
        found += [sizes[1:-1] > np.maximum(limit, 2 * np.maximum(sizes[2:], sizes[:-2])), np.zeros(_LATEST, bool)]
    return np.flatnonzero(np.concatenate(found))


def _tied(bursts: list[Int[np.ndarray, " _burst"]], samples: int) -> Bool[np.ndarray, " discrete"]:
    """Whether a channel's bursts follow or lead another's at one delay beyond chance. Faults do not."""
    counts, rows = np.array(list(map(len, bursts))), np.concatenate(bursts)
    starts, shape = np.append(0, counts.cumsum()), (len(bursts), rows.max(initial=0) + _LATEST + 1)
    later, tied = sparse.csr_array((np.ones(len(rows)), rows, starts), shape).T.tocsr(), np.zeros(len(bursts), bool)
    for lag in range(1, _LATEST + 1) if rows.size else ():
        together = (sparse.csr_array((np.ones(len(rows)), rows + lag, starts), shape) @ later).tocoo()
        chance = pdtrc(together.data - 1, counts[together.row] * counts[together.col] / samples)
        clear = (chance < THRESHOLDS.false_alarms / _LATEST / len(bursts) ** 2) & (together.row != together.col)
        tied[together.row[clear]] = tied[together.col[clear]] = True
    return tied
