"""The prior of each node's search, learnt from the searches of all the other nodes."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.special import expit

from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._regression.search import degrees
from jaxvbnet._regression.statistics.cache import Channels, NodeRegression
from jaxvbnet._results.structure import StructureEstimate
from jaxvbnet._runtime.program import Program

_SHAPE_WEIGHT = 8.0  # the first prior on shapes counts as much as so many links
_KINDS = 3  # shapes are counted apart for links from nodes, a node's own past, and links from inputs
_FEWEST_COMPILED, _BLOCK = 1000, 1024  # nodes; with fewer, NumPy is done before the programs are compiled

Block = Sequence[StructureEstimate]

_program = cache(Program)


class SearchPrior(NamedTuple):
    """What a search takes beside its target's odds of each link."""

    log_weights: Float[np.ndarray, "*node link shape"]
    further_parent: Float[np.ndarray, "*node slot"]


class _Offered(NamedTuple):
    """The links that a block of targets was offered, end to end."""

    places: Int[np.ndarray, " link"]  # of their targets in the block
    targets: Int[np.ndarray, " link"]
    sources: Channels
    probability: Float[np.ndarray, " link"]
    kept: Bool[np.ndarray, " link"]
    shape: Int[np.ndarray, " link"]

    def left_open(self, odds: StructurePrior) -> "_Offered":
        """Those between nodes that are left to the data."""
        listed = np.flatnonzero((self.sources >= 0) & (self.sources < odds.nodes))
        listed = listed[odds.are_open(self.targets[listed], self.sources[listed])]
        return _Offered(*(own[listed] for own in self))


class EmpiricalBayesPrior:
    """Of the whole network. Each target's own share is taken out again when it is applied to it."""

    def __init__(self, estimates: Block, odds: StructurePrior) -> None:
        self._nodes = nodes = odds.nodes
        may_have_parents, may_have_children = odds.open_counts()
        offered = _offered(estimates)
        links = offered.left_open(odds)
        probability = sparse.csr_array((links.probability, (links.targets, links.sources)), shape=(nodes, nodes))
        self._by_parents = degrees.parent_tilts(probability, may_have_parents, odds.of_first_parent, _by_nodes)
        self._by_children = degrees.child_tilts(probability, may_have_children, _by_nodes)
        self._children = probability.sum(axis=0)
        self._tilts = degrees.source_tilts(self._by_children, np.arange(nodes), self._children)
        self._factors = np.exp(self._tilts)
        self._shapes = 1 + offered.shape.max()
        self._shape_counts = self._own_shapes(offered, nodes).sum(axis=0)

    def prior_odds(self, block: Block, odds: StructurePrior) -> dict[int, Float[np.ndarray, " channel"]]:
        """Tilted by each source's other children. The mean odds stay."""
        nodes, links = [estimate.node for estimate in block], _offered(block).left_open(odds)
        rows = np.array(list(map(odds.row, nodes)))
        from_nodes, own_pasts = rows[:, : self._nodes], (np.arange(len(nodes)), nodes)
        is_open = np.isfinite(from_nodes)
        is_open[own_pasts] = False
        own = degrees.source_tilts(self._by_children, links.sources, self._children[links.sources] - links.probability)
        totals = np.sum(np.broadcast_to(self._factors, is_open.shape), axis=1, where=is_open)
        totals += np.bincount(links.places, np.exp(own) - self._factors[links.sources], len(nodes))
        counts = np.count_nonzero(is_open, axis=1)
        log_means = np.log(np.where(counts, totals / np.maximum(counts, 1), 1))
        listed, unchanged = rows[links.places, links.sources] + own - log_means[links.places], rows[own_pasts]
        from_nodes += self._tilts
        from_nodes -= log_means[:, None]
        rows[links.places, links.sources], rows[own_pasts] = listed, unchanged
        return dict(zip(nodes, rows, strict=True))

    def of(self, targets: Sequence[NodeRegression], block: Block) -> list[SearchPrior]:
        weights = np.tile(_SHAPE_WEIGHT * np.exp(targets[0].cache.family.log_weights), (len(block), _KINDS, 1))
        weights[..., : self._shapes] += self._shape_counts - self._own_shapes(_offered(block), len(block))
        priors = []
        for target, own in zip(targets, np.log(weights / weights.sum(axis=2, keepdims=True)), strict=True):
            further, tilts = _further_parent(target), self._by_parents[target.node]
            further[: len(tilts)] += tilts[: len(further)]
            priors.append(SearchPrior(own[self._kinds(target.node, target.channels)], further))
        return priors

    def _own_shapes(self, links: _Offered, targets: int) -> Float[np.ndarray, "target kind shape"]:
        counts, kinds = np.zeros((targets, _KINDS, self._shapes)), self._kinds(links.targets, links.sources)
        np.add.at(counts, (links.places, kinds, links.shape), links.kept * links.probability)
        return counts

    def _kinds(self, targets: int | Channels, sources: Channels) -> Int[np.ndarray, " link"]:
        return (sources == targets) + 2 * (sources >= self._nodes)


def first_prior(target: NodeRegression) -> SearchPrior:
    return SearchPrior(target.cache.family.log_weights.repeat(len(target.channels), axis=0), _further_parent(target))


def _further_parent(target: NodeRegression) -> Float[np.ndarray, " slot"]:
    """The k-th parent has k times the odds of the first: many parents are rare, but not exceedingly so."""
    return np.log1p(np.arange(len(target.channels) + 1))


def _offered(block: Block) -> _Offered:
    places = np.repeat(np.arange(len(block)), [len(own.channels) for own in block])
    parts = zip(*((own.channels, own.log_odds, own.kept, own.shape) for own in block), strict=True)
    sources, log_odds, kept, shape = map(np.concatenate, parts)
    return _Offered(places, np.array([own.node for own in block])[places], sources, expit(log_odds), kept, shape)


def _by_nodes(function: Callable[..., np.ndarray], by_node: tuple[np.ndarray, ...], *shared: np.ndarray) -> np.ndarray:
    """Compiled, for many nodes. The last block is filled up with the last node."""
    if (nodes := len(by_node[0])) < _FEWEST_COMPILED:
        return degrees.at_once(function, by_node, *shared)
    blocks = (np.arange(first, first + _BLOCK) for first in range(0, nodes, _BLOCK))
    with jax.enable_x64(True):
        parts = [_program(function)(*(own.take(at, axis=0, mode="clip") for own in by_node), *shared) for at in blocks]
    return np.concatenate(parts)[:nodes]
