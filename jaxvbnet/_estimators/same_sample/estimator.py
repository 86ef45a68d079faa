"""Odds from the dependence within one sample. The responses, and so the predictions, are the regression's."""

from dataclasses import dataclass
from functools import cached_property

from jaxvbnet._estimators.base import Candidate, Conclusion, Estimator, Problem
from jaxvbnet._estimators.regression import RegressionCandidate, RegressionEstimator
from jaxvbnet._estimators.same_sample.odds import SameSample
from jaxvbnet._regression.conclude import dropped_late_links

_REVERSIBLE = "the dependence between the nodes would look the same with time reversed"


@dataclass(frozen=True, eq=False)
class SameSampleCandidate(Candidate):
    name = "same sample"
    problem: Problem
    dependence: SameSample
    fitted: RegressionCandidate | None = None  # the regression, if that has been extended already
    failure: str | None = None  # of the other models, if this one is only the last resort

    @cached_property
    def regression(self) -> RegressionCandidate:
        return self.fitted or RegressionEstimator(gives_odds=False).fit(self.problem)

    def predictive_score(self, first_row: int) -> float:
        return self.regression.predictive_score(first_row)

    def conclusion(self) -> Conclusion:
        reason = self.failure or _REVERSIBLE
        remark = f"Pairs come from partial correlations, and directions from skewness and lead, since {reason}"
        posterior, warnings = self.regression.with_remarks(remark).conclusion()
        if self.failure:
            warnings.append(
                f"no model fits these data ({reason}), so few links are reported; take the table as a ranking, "
                "see undirected_links(), and try fewer nodes, logarithms of bursty signals, or another time step"
            )
        by_pairs = self.dependence.applied(posterior, self.regression.fit)
        return Conclusion(by_pairs, warnings + dropped_late_links(posterior, by_pairs))


class SameSampleEstimator(Estimator):
    def inapplicable(self, problem: Problem) -> str | None:
        if problem.asked.temper is not None or not problem.terms.allows("fast_links"):
            return "the options rule it out"
        return None if self.fit(problem).dependence.possible else "there are too few nodes, or too many for the samples"

    def fit(self, problem: Problem) -> SameSampleCandidate:
        """Each part is computed when it is first asked for."""
        return SameSampleCandidate(problem, SameSample(problem.dataset, problem.plain.structure_prior))
