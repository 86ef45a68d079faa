"""Nodes with regressions of one shape, stacked along a leading axis. They may belong to different networks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._regression.statistics import products as statistics
from jaxvbnet._regression.statistics.cache import NodeRegression, StatisticsCache, moments_of
from jaxvbnet._regression.statistics.moments import centred
from jaxvbnet._runtime.stacked import Slots, Stacked, by_stacks, slots_for, stacked
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Gamma, Regression

Item = TypeVar("Item")
Result = TypeVar("Result")
Tree = TypeVar("Tree")
Work = Callable[[list[Item]], list[Result]]
Starts = Int[np.ndarray, " experiment"]  # the first usable rows; empty if the initial rows cannot be used

_gram = Stacked(statistics.gram, shared=(0, 1), lasting=True)


@dataclass(frozen=True, eq=False)
class Stack:
    targets: Sequence[NodeRegression]
    slots: Slots
    regression: Regression  # each column is a link; the Gram matrices fill all slots, and lie on the devices
    initial: Float[np.ndarray, "node block experiment row column present_and_lag"] | None  # none with weights

    @property
    def cache(self) -> StatisticsCache:
        """For the settings, the sizes and the shapes of responses, which all targets share."""
        return self.targets[0].cache

    @cached_property
    def log_prior_odds(self) -> Float[np.ndarray, "node link"]:
        return np.array([target.log_prior_odds for target in self.targets])

    @cached_property
    def from_node(self) -> Bool[np.ndarray, "node link"]:
        return np.array([target.from_node for target in self.targets])

    @property
    def allowed(self) -> Bool[np.ndarray, "node link"]:
        return self.log_prior_odds > -np.inf

    @property
    def required(self) -> Bool[np.ndarray, "node link"]:
        return self.log_prior_odds == np.inf

    def statistics(self, slot: int, places: Int[np.ndarray, " place"]) -> SufficientStatistics:
        """Of one node on some of its columns, on the host."""
        own = self.regression
        gram = np.asarray(own.gram)[slot].take(places, axis=1).take(places, axis=3).astype(float, copy=False)
        cross, squares, rows = own.cross[slot, places][None], own.sum_of_squares[[slot]], float(own.rows[slot])
        return SufficientStatistics(gram, cross, squares, rows, own.lags[slot], self.cache.basis)


def in_stacks(target_of: Callable[[Item], NodeRegression]) -> Callable[[Work[Item, Result]], Work[Item, Result]]:
    """Lets work on one stack take any items: those with targets of one shape, a stack at a time, in their precision."""

    def decorated(work: Work[Item, Result]) -> Work[Item, Result]:
        def of_stack(_: int, items: list[Item]) -> list[Result]:
            with jax.enable_x64(target_of(items[0]).cache.settings.double):
                return work(items)

        @wraps(work)
        def on_all(items: list[Item]) -> list[Result]:
            kinds = [(len(target.channels), target.cache.kind) for target in map(target_of, items)]
            return by_stacks(of_stack, items, kinds, lambda item: _slots(target_of(item)))

        return on_all

    return decorated


def stack_of(targets: Sequence[NodeRegression], starts: Sequence[Starts] = ()) -> Stack:
    """Their inner products, with the initial rows from `starts` on."""
    cache, slots = targets[0].cache, Slots.filled(_slots(targets[0]), len(targets))
    if cache.design.weights:
        return _adjusted(targets, slots, [own.cache.weighted(own.node, own.listed_columns) for own in targets], None)
    given = starts or [np.zeros(0, int)] * len(targets)
    firsts = np.array([target.cache.layout.starts(own) for target, own in zip(targets, given, strict=True)])
    used = np.arange(len(cache.basis)) < cache.lags[:, None]
    bases, is_target = cache.basis * used[:, None] * used[:, :, None], np.array([own.is_target for own in targets])
    found = centred(stacked(moments_of(targets, slots)), bases, is_target, firsts)
    with jax.enable_x64(True):
        gram = _gram.over(slots, bases, np.zeros((), _precision(cache)), found.parts).matrix
    regression = _regression(targets, gram, found.cross, found.sum_of_squares, found.rows)
    stack = Stack(targets, slots, regression, found.initial)
    if any(target.needs_adjusting for target in targets):
        plain = [stack.statistics(slot, np.arange(len(own.listed_columns))) for slot, own in enumerate(targets)]
        return _adjusted(targets, slots, plain, stack.initial)
    return stack


def blank_regression(target: NodeRegression, columns: int) -> tuple[Slots, Regression]:
    """The shapes of its stack on so many of the columns, to compile for."""
    gram_shape, cross_shape = _shapes(target, columns)
    gram: np.ndarray = np.broadcast_to(np.zeros((), _precision(target.cache)), (_slots(target), *gram_shape))
    zero = np.zeros(1)
    return Slots.filled(len(gram), 1), _regression([target], gram, np.zeros((1, *cross_shape)), zero, zero)


def where(nodes: Bool[np.ndarray, " node"], if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda one, other: np.where(nodes, one.T, other.T).T, if_true, if_false)


def _adjusted(
    targets: Sequence[NodeRegression], slots: Slots, given: list[SufficientStatistics], initial: np.ndarray | None
) -> Stack:
    gram_shape, cross_shape = _shapes(targets[0], len(targets[0].columns))
    gram: np.ndarray = np.zeros((slots.size, *gram_shape), _precision(targets[0].cache))
    cross, (squares, rows) = np.zeros((len(targets), *cross_shape)), np.zeros((2, len(targets)))
    for slot, (target, plain) in enumerate(zip(targets, given, strict=True)):
        own, listed = target.adjusted(plain), slice(len(target.listed_columns))
        gram[slot, :, listed, :, listed], cross[slot, listed] = own.gram, own.cross[0]
        squares[slot], rows[slot] = own.sum_of_squares[0], own.rows
    return Stack(targets, slots, _regression(targets, slots.placed(gram), cross, squares, rows), initial)


def _shapes(target: NodeRegression, columns: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Of a Gram matrix, and of the products with the target."""
    blocks, lags = len(target.cache.lags), len(target.cache.basis)
    return (blocks, columns, lags, columns, lags), (columns, blocks, lags)


def _regression(targets: Sequence[NodeRegression], gram: Leaf, cross: Leaf, squares: Leaf, rows: Leaf) -> Regression:
    own = stacked([(target.cache.lags, Gamma(rate=target.cache.noise_rate), Gamma()) for target in targets])
    return Regression(gram, cross, squares, rows, *own)


def _slots(target: NodeRegression) -> int:
    """A slot's largest array is the Gram matrix or, with many experiments, their initial rows."""
    layout, lags = target.cache.layout, len(target.cache.basis)
    width = len(target.columns) * lags
    return slots_for(8 * len(layout.lags) * width * max(width, layout.shape[1] * lags))


def _precision(cache: StatisticsCache) -> type:
    return np.float64 if cache.settings.double else np.float32
