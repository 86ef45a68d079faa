"""Quick equations give the order within a sample, and the regression in that order gives links and responses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxvbnet._diagnostics.diagnose import diagnose
from jaxvbnet._errors import first_few, listing
from jaxvbnet._estimators.base import Candidate, Conclusion, Estimator, Problem, misfit_of
from jaxvbnet._estimators.recursive.posterior import from_lag_zero
from jaxvbnet._estimators.regression import RegressionCandidate, RegressionEstimator
from jaxvbnet._model.delays.dead_times import Delays
from jaxvbnet._recursive.order import Ordering
from jaxvbnet._thresholds import THRESHOLDS

_FIXED = 0.2  # of the variance that the past leaves; a slow node has small errors too, but the present explains few
_SHOWN = 4


@dataclass(frozen=True, eq=False)
class RecursiveCandidate(Candidate):
    name = "recursive"
    problem: Problem  # without links at lag 0
    regression: RegressionCandidate

    @property
    def ordering(self) -> Ordering:
        return self.problem.ordering

    @cached_property
    def misfit(self) -> str | None:
        fit = self.regression.fit
        log_odds = np.array([node.odds.at(np.arange(len(fit.nodes)), fit.varies) for node in fit.nodes])
        return misfit_of("the regression from lag 0", log_odds, diagnose(fit.residuals))

    @property
    def links(self) -> int:
        """The reported ones, from nodes and inputs."""
        fit = self.regression.fit
        return sum(len(node.odds.above(fit.cutoff, fit.varies)) for node in fit.nodes)

    @property
    def is_directed(self) -> bool:
        """Whether the data leave no doubt about the direction of any link at lag 0."""
        return all(self.ordering.without[pair] > THRESHOLDS.sure_direction for pair in self.ordering.between_nodes)

    @property
    def computed(self) -> list[int]:
        """The nodes that others fix within the sample, as they do a total or a controller's output."""
        residuals = self.regression.fit.residuals
        fixed = ~residuals.testable & (residuals.variance < _FIXED * self.problem.first.residuals.variance)
        return sorted({target for target, _ in self.ordering.immediate if fixed[target]})

    def predictive_score(self, first_row: int) -> float:
        return self.regression.predictive_score(first_row)

    def conclusion(self) -> Conclusion:
        posterior, warnings = self.regression.with_remarks(*self._remarks()).conclusion()
        return Conclusion(from_lag_zero(posterior, self.regression.fit.design, self.ordering), warnings)

    def _remarks(self) -> list[str]:
        fit, parts = self.regression.fit, []
        names = fit.design.dataset.channels
        for node in self.computed:
            if sources := [names[source] for source in fit.nodes[node].odds.above(fit.cutoff, fit.varies)]:
                parts.append(f"{names[node]!r} from {listing(sources)}")
        return [f"Computed, with almost no noise: {first_few(parts, _SHOWN, '; ')}"] * bool(parts)


class RecursiveEstimator(Estimator):
    def inapplicable(self, problem: Problem) -> str | None:
        """A hidden cause correlates all the nodes that it reaches, and links at lag 0 could imitate that."""
        if not problem.terms.allows("fast_links"):
            return "the options rule it out"
        if not problem.ordering.immediate:
            return "no link acts within one sample"
        if len(problem.ordering.between_nodes) >= np.count_nonzero(problem.first.varies[: len(problem.dataset.nodes)]):
            return "it would need as many links at lag 0 as there are nodes"
        return None

    def fit(self, problem: Problem) -> RecursiveCandidate:
        prior = replace(problem.plain.structure_prior, delays=Delays(dict.fromkeys(problem.ordering.immediate, (0,))))
        if sums := problem.ordering.sums:  # they hold nothing new, and would only share the odds of their parts
            allowed = np.full((prior.nodes, prior.nodes), True) & prior.allowed[0]
            allowed[:, sums] = np.broadcast_to(prior.required[0], allowed.shape)[:, sums]
            prior = replace(prior, allowed=(allowed, prior.allowed[1]))
        dataset = replace(problem.dataset, experiments=problem.ordering.experiments)
        in_order = replace(problem, dataset=dataset, plain=replace(problem.plain, structure_prior=prior), begun=None)
        return RecursiveCandidate(problem, RegressionEstimator(gives_odds=False).fit(in_order))
