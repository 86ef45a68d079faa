"""Links into on/off signals: a node's chance of switching depends on its own state and on those of its parents.

Each combination of states has a chance of its own, with Jeffreys's prior, so the evidence for parents is exact.
"""

from dataclasses import replace
from itertools import chain

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import betaln, logsumexp

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._regression.refits.extend import tempering_power
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._results.posterior import Posterior

Row = Float[np.ndarray, " channel"]

_MOST_PARENTS, _KEPT_SETS = 4, 10  # beside the required ones; so many of the best sets of each size get one more
_ROUNDING = 1e-6  # of a channel's range


def two_valued(dataset: Dataset) -> Bool[np.ndarray, " node"]:
    values = _values(dataset)[:, : len(dataset.nodes)]
    return (dataset.scale[: len(dataset.nodes)] > 0) & ~np.any(np.minimum(values, 1 - values) > _ROUNDING, axis=0)


def with_switching_odds(posterior: Posterior, dataset: Dataset, prior: StructurePrior, tempered: bool) -> Posterior:
    """A source of many values is on in the upper half of its range. Tempering counts the rows with a switch."""
    values, fits = _values(dataset), list(posterior.fits)
    rows = np.setdiff1d(np.arange(len(values)), np.cumsum(dataset.samples) - 1)
    before = values[rows] > 0.5
    switched = before != (values[rows + 1] > 0.5)
    states, kinds = np.unique(before, axis=0, return_inverse=True)
    nodes = np.flatnonzero(two_valued(dataset))
    power = float(tempering_power(switched[:, nodes].any(axis=1).sum())) if tempered else 1.0
    for node in nodes.tolist():
        known = ~np.isnan(values[rows, node] + values[rows + 1, node])
        counts = np.array([np.bincount(kinds, known & outcome) for outcome in (switched[:, node], ~switched[:, node])])
        log_odds = switching_log_odds(node, states, counts, prior.row(node), power)
        fits[node] = replace(fits[node], odds=LinkOdds(log_odds))
    return replace(posterior, fits=tuple(fits))


def switching_log_odds(
    node: int, states: Bool[np.ndarray, "kind channel"], counts: Float[np.ndarray, "2 kind"], prior: Row, power: float
) -> Row:
    """`counts` say how often the node switched after each kind of sample, and how often not. `power` tempers them."""
    given = [node, *np.flatnonzero(prior == np.inf)]
    candidates = set(np.flatnonzero(np.isfinite(prior)).tolist()) - {node}
    situations = np.unique(states[:, given], axis=0, return_inverse=True)[1]

    def score(parents: frozenset[int]) -> float:
        columns = list(parents)
        cells = situations << len(columns) | states[:, columns] @ (1 << np.arange(len(columns)))
        switches, stays = (np.bincount(cells, weights) for weights in counts)
        return float(power * np.sum(betaln(switches + 0.5, stays + 0.5) - betaln(0.5, 0.5)) + prior[columns].sum())

    scores: dict[frozenset[int], float] = {frozenset(): score(frozenset())}
    best = list(scores)
    for _ in range(_MOST_PARENTS):
        larger = {parents | {source} for parents in best for source in candidates - parents}
        scores |= {parents: score(parents) for parents in larger}
        best = sorted(larger, key=lambda parents: (-scores[parents], sorted(parents)))[:_KEPT_SETS]
    top = max(scores, key=scores.__getitem__)
    scores |= {
        parents: score(parents) for parents in chain.from_iterable((top - {one}, top | {one}) for one in candidates)
    }
    log_odds, all_scores = prior.copy(), np.array(list(scores.values()))
    log_odds[node] = -np.inf
    for source in candidates:
        holds = np.array([source in parents for parents in scores])
        log_odds[source] = logsumexp(all_scores[holds]) - logsumexp(all_scores[~holds])
    return log_odds


def _values(dataset: Dataset) -> Float[np.ndarray, "sample channel"]:
    """From 0 to 1, and NaN where missing."""
    values, missing = dataset.stacked(), np.vstack(dataset.gaps.missing)
    least, most = (
        values.min(axis=0, where=~missing, initial=np.inf),
        values.max(axis=0, where=~missing, initial=-np.inf),
    )
    return np.where(missing, np.nan, (values - least) / np.where(most > least, most - least, 1))
