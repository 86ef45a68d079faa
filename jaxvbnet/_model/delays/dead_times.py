"""Dead times. A link with one has its lags reordered, so that every prior that decays with the lag starts there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._data.statistics import SufficientStatistics

Pair = tuple[int, int]  # target, source
Orders = Int[np.ndarray, "column block lag"]  # the lag, from 0, that stands in each place


@dataclass(frozen=True)
class Delays:
    """The lags at which a response begins, for the pairs where that is not just lag 1. An echo has two.

    A response that begins at lag 0 sees its source one sample ahead, so all its coefficients stand one lag earlier.
    """

    onsets: Mapping[Pair, tuple[int, ...]] = field(default_factory=dict)

    def sources(self, node: int) -> Int[np.ndarray, " delayed"]:
        return np.array(self._by_target.get(node, ()), int)

    @cached_property
    def immediate(self) -> frozenset[Pair]:
        return frozenset(pair for pair, onsets in self.onsets.items() if onsets[0] == 0)

    def lead(self, node: int, source: int) -> int:
        """By how many samples the node sees that source ahead."""
        return int((node, source) in self.immediate)

    @cached_property
    def _by_target(self) -> dict[int, list[int]]:
        return {node: [source for _, source in pairs] for node, pairs in groupby(sorted(self.onsets), itemgetter(0))}

    def log_priors(self, node: int, channels: Int[np.ndarray, " link"], lags: int) -> Float[np.ndarray, " link"]:
        """The price of a dead time that the data chose, under a prior that falls as one over the lag."""
        firsts = np.array([self.onsets.get((node, source), (1,))[0] for source in channels.tolist()])
        return np.where(firsts > 1, -np.log(firsts.clip(1) * np.log1p(lags)), 0)

    def orders(self, node: int, channels: Int[np.ndarray, " column"], lags: Int[np.ndarray, " block"]) -> Orders:
        """By the time since the latest onset. The lags before the first come last, and a block's unused ones stay."""
        orders = np.tile(np.arange(lags.max()), (len(channels), len(lags), 1))
        for of_source, source in zip(orders, channels.tolist(), strict=True):
            for order, count in zip(of_source, lags, strict=True):
                lag = np.arange(1, count + 1) - self.lead(node, source)
                since = lag[:, None] - np.array(self.onsets.get((node, source), (1,)))
                order[:count] = np.argsort(np.where(since >= 0, since, count - since).min(axis=1), kind="stable")
        return orders


def reordered(statistics: SufficientStatistics, orders: Orders) -> SufficientStatistics:
    """One node's statistics with the lags in these orders, and without the first rows, whose past is too short."""
    basis, gram, cross = statistics.basis, statistics.gram.copy(), statistics.cross.copy()
    for column, block in np.argwhere((np.diff(orders) < 0).any(axis=2)):
        change = np.linalg.solve(basis, basis[np.argsort(orders[column, block])])
        gram[block, column] = np.tensordot(change.T, gram[block, column], 1)
        gram[block, :, :, column] = gram[block, :, :, column] @ change
        cross[0, column, block] = cross[0, column, block] @ change
    return replace(statistics, gram=gram, cross=cross)
