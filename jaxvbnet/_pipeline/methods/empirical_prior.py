"""What each target's search learns from the searches of all the other targets."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.special import expit

from jaxvbnet._core.selection.search import Odds
from jaxvbnet._model import degrees
from jaxvbnet._model.link_prior import LinkPrior, reweighted
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._pipeline.stages.accumulate import Channels, Target

_SHAPE_WEIGHT = 8.0  # the first prior on shapes counts as much as so many links
_KINDS = 3  # shapes are counted apart for links from nodes, a node's own past, and links from inputs


@dataclass(frozen=True)
class StructureEstimate:
    """A target after the first round. Checkpoints store these fields."""

    node: int
    channels: Channels
    log_odds: Float[np.ndarray, " link"]
    kept: Bool[np.ndarray, " link"]
    shape: Int[np.ndarray, " link"]
    log_gain: Float[np.ndarray, " link"]
    starts: Int[np.ndarray, " experiment"]  # the first usable rows
    iterations: int


class EmpiricalBayesPrior:
    """Of the whole network. Each target's own share is taken out again when they are applied to it."""

    def __init__(self, drafts: list[StructureEstimate], odds: StructurePrior) -> None:
        self._nodes = nodes = odds.nodes
        may_have_parents, may_have_children, links = np.zeros(nodes, int), np.zeros(nodes, int), []
        for draft in drafts:
            is_open = odds.open_parents(draft.node)
            may_have_parents[draft.node] = is_open.sum()
            may_have_children += is_open
            links.append(_open_links(draft, is_open))
        sources, probabilities = map(np.concatenate, zip(*links, strict=True))
        ends = np.cumsum([0, *(len(own) for own, _ in links)])
        probability = sparse.csr_array((probabilities, sources, ends), shape=(nodes, nodes))
        self._by_parents = degrees.parent_tilts(probability, may_have_parents, odds.of_first_parent)
        self._by_children = degrees.child_tilts(probability, may_have_children)
        self._children = probability.sum(axis=0)
        self._shapes = 1 + max(draft.shape.max() for draft in drafts)
        self._shape_counts = sum(map(self._own_shapes, drafts))

    def prior_odds(self, draft: StructureEstimate, odds: StructurePrior) -> Float[np.ndarray, " channel"]:
        row, is_open, other_children = odds.row(draft.node), odds.open_parents(draft.node), self._children.copy()
        sources, probabilities = _open_links(draft, is_open)
        other_children[sources] -= probabilities
        row[: self._nodes] += degrees.source_tilts(self._by_children, other_children, is_open)
        return row

    def odds(self, target: Target) -> Odds:
        further, tilts = _further_parent(target), self._by_parents[target.node]
        further[: len(tilts)] += tilts[: len(further)]
        return Odds(target.log_prior_odds, target.from_node, further)

    def prior(self, target: Target, draft: StructureEstimate, first: LinkPrior) -> LinkPrior:
        weights = _SHAPE_WEIGHT * np.exp(first.log_weights).repeat(_KINDS, axis=0)
        weights[:, : self._shapes] += self._shape_counts - self._own_shapes(draft)
        log_weights = np.log(weights / weights.sum(axis=1, keepdims=True))
        return reweighted(first, log_weights[self._kinds(target.node, target.channels)])

    def _own_shapes(self, draft: StructureEstimate) -> Float[np.ndarray, "kind shape"]:
        counts = np.zeros((_KINDS, self._shapes))
        np.add.at(counts, (self._kinds(draft.node, draft.channels), draft.shape), draft.kept * expit(draft.log_odds))
        return counts

    def _kinds(self, node: int, channels: Channels) -> Int[np.ndarray, " link"]:
        return (channels == node) + 2 * (channels >= self._nodes)


def first_odds(target: Target) -> Odds:
    return Odds(target.log_prior_odds, target.from_node, _further_parent(target))


def first_prior(target: Target, prior: LinkPrior) -> LinkPrior:
    return reweighted(prior, prior.log_weights.repeat(len(target.channels), axis=0))


def _further_parent(target: Target) -> Float[np.ndarray, " slot"]:
    """The k-th parent has k times the odds of the first: many parents are rare, but not exceedingly so."""
    return np.log1p(np.arange(len(target.allowed) + 1))


def _open_links(
    draft: StructureEstimate, is_open: Bool[np.ndarray, " node"]
) -> tuple[Channels, Float[np.ndarray, " link"]]:
    listed = np.flatnonzero((draft.channels >= 0) & (draft.channels < len(is_open)))
    listed = listed[is_open[draft.channels[listed]]]
    return draft.channels[listed], expit(draft.log_odds[listed])
