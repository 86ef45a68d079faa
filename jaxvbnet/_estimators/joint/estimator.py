"""Where the joint search starts, and with how many lags."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._diagnostics.late import unexplained
from jaxvbnet._estimators.base import Estimator, Problem
from jaxvbnet._estimators.broad_causes import without_broad_causes
from jaxvbnet._estimators.joint.candidate import JointCandidate
from jaxvbnet._estimators.joint.limits import exceeded_limit
from jaxvbnet._joint.estimate import JointTask
from jaxvbnet._joint.structure import Pair
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import has_common_cause
from jaxvbnet._results.joint.estimate import JointEstimate
from jaxvbnet._thresholds import THRESHOLDS

_SHORT_LAGS, _LONG_LAGS = 8, 20  # the last lag, without and with a late response in the regression
_MANY_NODES = 30  # with more, the search starts from the regression's links


@dataclass(frozen=True, eq=False)
class JointEstimator(Estimator):
    search: Callable[[Dataset, JointTask], JointEstimate]  # through the checkpoint
    conflict: str | None  # an option that needs the regression
    seed: int

    def inapplicable(self, problem: Problem) -> str | None:
        if self.conflict:
            return f"the joint model cannot take {self.conflict}"
        return exceeded_limit(problem.dataset, problem.max_bytes)

    def fit(self, problem: Problem) -> JointCandidate:
        first = problem.first
        model, many = first.design.specification, first.design.nodes > _MANY_NODES
        # With many nodes or a common cause some false link is late, and more lags cost much.
        has_late_link = not (many or has_common_cause(first.residuals)) and _has_late_link(first)
        short, long = min(max(model.lags), _SHORT_LAGS), min(max(model.lags), _LONG_LAGS)
        guess = _guess(problem) if many else None

        def searched(last_lag: int) -> JointCandidate:
            task = JointTask(problem.terms, model.structure_prior, last_lag, self.seed, guess)
            return JointCandidate(problem, task, self.search(problem.dataset, task))

        candidate = searched(long if has_late_link else short)
        too_short = any(candidate.task.last_lag < late.peak <= long for late in unexplained(candidate.scan))
        return searched(long) if too_short and not candidate.misfit else candidate


def _guess(problem: Problem) -> list[Pair] | None:
    """The regression's links, once the hidden causes of most nodes are out of the data; None if many."""
    fit = problem.first
    if problem.terms.allows("hidden_causes") and (rest := without_broad_causes(problem.dataset, fit.residuals)):
        fit = problem.regress(rest)(fit.design.specification, False)
    sure = [node.odds.above(fit.cutoff, fit.varies).tolist() for node in fit.nodes]
    links = [(node, source) for node, sources in enumerate(sure) for source in sources if source != node]
    return links if len(links) <= THRESHOLDS.sparse_links * len(sure) else None


def _has_late_link(fit: NetworkFit) -> bool:
    for node, posterior in enumerate(fit.nodes):
        sure = posterior.odds.above(fit.cutoff, fit.varies)
        if np.any(posterior.peaks(sure[sure != node])[1] >= _SHORT_LAGS - 1):
            return True
    return False
