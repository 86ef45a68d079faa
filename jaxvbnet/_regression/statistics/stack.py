"""Nodes with regressions of one shape, stacked along a leading axis. They may belong to different networks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int

from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._regression import engine
from jaxvbnet._regression.statistics.cache import NodeRegression, StatisticsCache, moments_of
from jaxvbnet._regression.statistics.gram import Moments, bases_of
from jaxvbnet._runtime.stacked import Wanted, by_stacks, placed, stacked, unstacked
from jaxvbnet._variational.regression import Gamma, Regression

Item = TypeVar("Item")
Result = TypeVar("Result")
Starts = Int[np.ndarray, " experiment"]  # the first usable rows; empty if the initial rows cannot be used

NO_STARTS = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class Stack:
    targets: Sequence[NodeRegression]
    wanted: Wanted  # the slots that they fill
    regression: Regression  # each column is a link; the Gram matrices lie on the devices
    moments: Moments | None  # none with weights

    @property
    def cache(self) -> StatisticsCache:
        """For the settings, the sizes and the shapes of responses, which all targets share."""
        return self.targets[0].cache

    @property
    def is_target(self) -> Bool[np.ndarray, "node column"]:
        return np.array([target.is_target for target in self.targets])


def in_stacks(
    target_of: Callable[[Item], NodeRegression],
) -> Callable[[Callable[[list[Item], Wanted], list[Result]]], Callable[[list[Item]], list[Result]]]:
    """Lets work on one stack take any items: those with targets of one shape, a stack at a time."""

    def decorated(work: Callable[[list[Item], Wanted], list[Result]]) -> Callable[[list[Item]], list[Result]]:
        @wraps(work)
        def on_all(items: list[Item]) -> list[Result]:
            kinds = [(len(target.channels), target.cache.kind) for target in map(target_of, items)]
            return by_stacks(work, items, kinds, lambda item: _largest_bytes(target_of(item)))

        return on_all

    return decorated


def stack_of(targets: Sequence[NodeRegression], wanted: Wanted, starts: Sequence[Starts] = ()) -> Stack:
    """Their inner products, with the initial rows from `starts` on."""
    cache = targets[0].cache
    if cache.design.weights:
        weighted = [target.cache.weighted(target.node, target.listed_columns) for target in targets]
        return Stack(targets, wanted, _adjusted(targets, wanted, weighted), None)
    given = zip(targets, starts or [NO_STARTS] * len(targets), strict=True)
    firsts = np.array([target.cache.layout.starts(first_rows) for target, first_rows in given])
    moments, is_target = moments_of(targets, wanted), np.array([target.is_target for target in targets])
    bases, noise_rate = bases_of(cache.basis, cache.lags), _precision(cache)(cache.noise_rate)
    with jax.enable_x64(True):
        regression = engine.regressions.over(wanted, bases, noise_rate, moments, is_target, firsts)
    if any(target.needs_adjusting for target in targets):
        plain = list(map(_statistics, targets, unstacked(regression, len(targets))))
        regression = _adjusted(targets, wanted, plain)
    return Stack(targets, wanted, regression, moments)


def _statistics(target: NodeRegression, regression: Regression) -> SufficientStatistics:
    """Of the listed columns."""
    listed = slice(len(target.listed_columns))
    gram, cross = regression.gram[:, listed, :, listed].astype(float), regression.cross[None, listed].astype(float)
    squares, rows = np.array([regression.sum_of_squares], float), float(regression.rows)
    return SufficientStatistics(gram, cross, squares, rows, regression.lags, target.cache.basis)


def _adjusted(targets: Sequence[NodeRegression], wanted: Wanted, given: list[SufficientStatistics]) -> Regression:
    cache, columns = targets[0].cache, len(targets[0].columns)
    blocks, lags = len(cache.lags), len(cache.basis)
    gram: np.ndarray = np.zeros((len(wanted), blocks, columns, lags, columns, lags), _precision(cache))
    cross, (squares, rows) = np.zeros((len(targets), columns, blocks, lags)), np.zeros((2, len(targets)))
    for slot, (target, plain) in enumerate(zip(targets, given, strict=True)):
        adjusted, listed = target.adjusted(plain), slice(len(target.listed_columns))
        gram[slot, :, listed, :, listed], cross[slot, listed] = adjusted.gram, adjusted.cross[0]
        squares[slot], rows[slot] = adjusted.sum_of_squares[0], adjusted.rows
    rest = stacked([(target.cache.lags, Gamma(rate=target.cache.noise_rate), Gamma()) for target in targets])
    return Regression(placed(gram), cross, squares, rows, *rest)


def _largest_bytes(target: NodeRegression) -> int:
    """Of a slot: the Gram matrix or, with many experiments, their initial rows."""
    layout, lags = target.cache.layout, len(target.cache.basis)
    width = len(target.columns) * lags
    return 8 * len(layout.lags) * width * max(width, layout.shape[1] * lags)


def _precision(cache: StatisticsCache) -> type:
    return np.float64 if cache.settings.double else np.float32
