"""The search at the samples' own times."""

from collections.abc import Callable
from dataclasses import dataclass

from jaxvbnet._continuous.priors import ContinuousPrior
from jaxvbnet._continuous.samples import Samples
from jaxvbnet._estimators.base import Estimator, Problem
from jaxvbnet._estimators.continuous.candidate import ContinuousCandidate
from jaxvbnet._estimators.continuous.limits import exceeded_limit
from jaxvbnet._results.continuous_estimate import ContinuousEstimate


@dataclass(frozen=True, eq=False)
class ContinuousEstimator(Estimator):
    search: Callable[[Samples, ContinuousPrior, bool | None], ContinuousEstimate]  # through the checkpoint
    conflict: str | None  # an option that needs a grid

    def inapplicable(self, problem: Problem) -> str | None:
        """Its words follow the name of the model."""
        if self.conflict:
            return f"cannot take {self.conflict}"
        return exceeded_limit(problem.samples, problem.max_bytes)

    def fit(self, problem: Problem) -> ContinuousCandidate:
        prior = ContinuousPrior.of(problem.plain.structure_prior)
        return ContinuousCandidate.of(problem, self.search(problem.samples, prior, problem.terms.sensor_noise))
