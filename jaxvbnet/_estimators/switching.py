"""Links into on/off signals: a node's chance of switching depends on its own state and on those of its parents.

Each combination of states has a chance of its own, with Jeffreys's prior, so the evidence for parents is exact.
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import betaln, logsumexp

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._estimators.base import Candidate, Conclusion, Estimator, Problem
from jaxvbnet._estimators.regression import RegressionCandidate, RegressionEstimator
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._regression.refits.extend import has_common_cause, tempering_power
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._results.posterior import Posterior

Row = Float[np.ndarray, " channel"]

_MOST_PARENTS, _KEPT_SETS = 4, 10  # beside the required ones; so many of the best sets of each size get one more
_ROUNDING = 1e-6  # of a channel's range


@dataclass(frozen=True, eq=False)
class SwitchingCandidate(Candidate):
    """The responses, and so the predictions, are the regression's."""

    name = "switching"
    regression: RegressionCandidate
    reason: str  # against the other models

    def predictive_score(self, first_row: int) -> float:
        return self.regression.predictive_score(first_row)

    def conclusion(self) -> Conclusion:
        first, reason = self.regression.problem.first, self.reason
        remark = (
            f"Links into on/off nodes come from their chance of switching in each state of the others, since {reason}"
        )
        posterior, warnings = self.regression.with_remarks(remark).conclusion()
        if together := has_common_cause(first.residuals):
            warnings.append(
                f"{reason}, and most switch together, as under one program, so few links are reported; "
                "take the table as a ranking, and try a shorter time step, or runs in which the order differs"
            )
        dataset, prior = first.design.dataset, first.design.specification.structure_prior
        return Conclusion(with_switching_odds(posterior, dataset, prior, tempered=together), warnings)


@dataclass(frozen=True)
class SwitchingEstimator(Estimator):
    reason: str  # against the other models

    def inapplicable(self, problem: Problem) -> str | None:
        if problem.asked.temper is not None:
            return "the options rule it out"
        return None if two_valued(problem.dataset).mean() > 0.5 else "most nodes have more than two values"

    def fit(self, problem: Problem) -> SwitchingCandidate:
        return SwitchingCandidate(RegressionEstimator(gives_odds=False).fit(problem), self.reason)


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
