"""The prior of each node's search, learnt from the searches of all the other nodes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import expit

from jaxvbnet._model import degrees
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._pipeline.stages.accumulate import Channels, NodeRegression
from jaxvbnet._posterior.structure import StructureEstimate

_SHAPE_WEIGHT = 8.0  # the first prior on shapes counts as much as so many links
_KINDS = 3  # shapes are counted apart for links from nodes, a node's own past, and links from inputs


class SearchPrior(NamedTuple):
    """What a search takes beside its target's odds of each link."""

    log_weights: Float[np.ndarray, "*node link shape"]
    further_parent: Float[np.ndarray, "*node slot"]


class EmpiricalBayesPrior:
    """Of the whole network. Each target's own share is taken out again when it is applied to it."""

    def __init__(self, estimates: list[StructureEstimate], odds: StructurePrior) -> None:
        self._nodes = nodes = odds.nodes
        may_have_parents, may_have_children = odds.open_counts()
        links = [_open_links(estimate, odds) for estimate in estimates]
        sources, probabilities = map(np.concatenate, zip(*links, strict=True))
        ends = np.cumsum([0, *(len(own) for own, _ in links)])
        probability = sparse.csr_array((probabilities, sources, ends), shape=(nodes, nodes))
        self._by_parents = degrees.parent_tilts(probability, may_have_parents, odds.of_first_parent)
        self._by_children = degrees.child_tilts(probability, may_have_children)
        self._children = probability.sum(axis=0)
        self._tilts = degrees.source_tilts(self._by_children, np.arange(nodes), self._children)
        self._factors = np.exp(self._tilts)
        self._shapes = 1 + max(estimate.shape.max() for estimate in estimates)
        self._shape_counts = sum(map(self._own_shapes, estimates))

    def prior_odds(self, estimate: StructureEstimate, odds: StructurePrior) -> Float[np.ndarray, " channel"]:
        """Tilted by each source's other children. The mean odds stay."""
        row, is_open = odds.row(estimate.node), odds.open_parents(estimate.node)
        sources, probabilities = _open_links(estimate, odds)
        own = degrees.source_tilts(self._by_children, sources, self._children[sources] - probabilities)
        total = np.sum(self._factors, where=is_open) + np.sum(np.exp(own) - self._factors[sources])
        log_mean = np.log(total / np.count_nonzero(is_open)) if is_open.any() else 0
        from_nodes, first = row[: self._nodes], row[sources]
        np.add(from_nodes, self._tilts - log_mean, out=from_nodes, where=is_open)
        row[sources] = first + own - log_mean
        return row

    def of(self, target: NodeRegression, estimate: StructureEstimate) -> SearchPrior:
        first = first_prior(target)
        further, tilts = first.further_parent, self._by_parents[target.node]
        further[: len(tilts)] += tilts[: len(further)]
        weights = _SHAPE_WEIGHT * np.exp(first.log_weights[:1]).repeat(_KINDS, axis=0)
        weights[:, : self._shapes] += self._shape_counts - self._own_shapes(estimate)
        log_weights = np.log(weights / weights.sum(axis=1, keepdims=True))
        return SearchPrior(log_weights[self._kinds(target.node, target.channels)], further)

    def _own_shapes(self, estimate: StructureEstimate) -> Float[np.ndarray, "kind shape"]:
        counts = np.zeros((_KINDS, self._shapes))
        np.add.at(
            counts,
            (self._kinds(estimate.node, estimate.channels), estimate.shape),
            estimate.kept * expit(estimate.log_odds),
        )
        return counts

    def _kinds(self, node: int, channels: Channels) -> Int[np.ndarray, " link"]:
        return (channels == node) + 2 * (channels >= self._nodes)


def first_prior(target: NodeRegression) -> SearchPrior:
    """The k-th parent has k times the odds of the first: many parents are rare, but not exceedingly so."""
    links = len(target.channels)
    return SearchPrior(target.cache.family.log_weights.repeat(links, axis=0), np.log1p(np.arange(links + 1)))


def _open_links(estimate: StructureEstimate, odds: StructurePrior) -> tuple[Channels, Float[np.ndarray, " link"]]:
    listed = np.flatnonzero((estimate.channels >= 0) & (estimate.channels < odds.nodes))
    listed = listed[odds.are_open(estimate.node, estimate.channels[listed])]
    return estimate.channels[listed], expit(estimate.log_odds[listed])
