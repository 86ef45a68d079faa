"""What each target's search learns from the searches of all the other targets."""

import dataclasses

import numpy as np
from scipy.special import expit

from jaxvbnet._inference.problem import Target
from jaxvbnet._topology import degrees
from jaxvbnet._topology.prior import LinkPrior
from jaxvbnet._topology.search import Odds, Search

_SHAPE_WEIGHT = 8.0  # the first prior on shapes counts as much as so many links


def first_odds(target: Target) -> Odds:
    """The k-th parent has k times the odds of the first: many parents are rare, but not exceedingly so."""
    return Odds(target.log_prior_odds, target.from_node, np.log1p(np.arange(len(target.allowed) + 1)))


def first_prior(target: Target, prior: LinkPrior) -> LinkPrior:
    return dataclasses.replace(prior, log_weights=np.tile(prior.log_weights, (len(target.allowed), 1)))


def learnt_odds(targets: list[Target], searches: list[Search]) -> list[Odds]:
    nodes = len(targets)
    probability, open_pairs, log_odds = np.zeros((nodes, nodes)), np.zeros((nodes, nodes), bool), 0.0
    for target, found in zip(targets, searches, strict=True):
        if (is_open := target.open_parents).any():
            pairs = target.node, target.regression.channels[is_open]
            probability[pairs], open_pairs[pairs] = expit(found.log_odds[is_open]), True
            log_odds = target.log_prior_odds[is_open][0]
    by_count = degrees.parent_tilts(probability, open_pairs, log_odds)
    by_source = degrees.source_tilts(probability, open_pairs)

    def tilted(target: Target) -> Odds:
        first, is_open = first_odds(target), target.open_parents
        links, further = np.array(first.links), np.array(first.further_parent)
        links[is_open] += by_source[target.node, target.regression.channels[is_open]]
        further[: by_count.shape[1]] += by_count[target.node, : len(further)]
        return Odds(links, first.from_node, further)

    return list(map(tilted, targets))


def learnt_priors(targets: list[Target], searches: list[Search], prior: LinkPrior) -> list[LinkPrior]:
    """Shapes are counted apart for links from nodes, links from inputs, and a node's own past."""
    kinds = [np.where(t.from_node, 0, np.where(t.regression.channels == t.node, 1, 2)) for t in targets]
    counts = np.zeros((len(targets), 3, prior.log_weights.shape[1]))
    for own, kind, found in zip(counts, kinds, searches, strict=True):
        np.add.at(own, (kind, found.links.shape), found.links.active * expit(found.log_odds))
    weights = _SHAPE_WEIGHT * np.exp(prior.log_weights) + counts.sum(axis=0) - counts
    log_weights = np.log(weights / weights.sum(axis=2, keepdims=True))
    return [dataclasses.replace(prior, log_weights=own[kind]) for own, kind in zip(log_weights, kinds, strict=True)]
