"""The joint model as a candidate: how well it predicts, what its residuals show, and its result."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._diagnostics.diagnose import diagnose_innovations
from jaxvbnet._diagnostics.late import late_warnings
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._estimators.base import Candidate, Conclusion, Problem, misfit_of
from jaxvbnet._joint.estimate import JointTask, draws_gaps, with_gaps
from jaxvbnet._joint.posterior import node_posteriors, operating_point
from jaxvbnet._model.delays.scan import DelayScan
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._model.residuals import CLIP
from jaxvbnet._results.joint.estimate import JointEstimate
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._system import kalman
from jaxvbnet._system.innovations import Innovations, innovations
from jaxvbnet._system.system import JointSystem


@dataclass(frozen=True, eq=False)
class JointCandidate(Candidate):
    name = "joint"
    problem: Problem
    task: JointTask
    estimate: JointEstimate

    @property
    def dataset(self) -> Dataset:
        return self.problem.dataset

    @property
    def system(self) -> JointSystem:
        return self.estimate.joint.system

    @property
    def has_terms(self) -> bool:
        """Whether it holds anything that a regression does not."""
        return bool(self.system.causes or self.system.responses[:, 0].any() or self.system.variances[1:].any())

    @cached_property
    def innovations(self) -> list[Innovations]:
        return [innovations(self.system, series) for series in with_gaps(self.dataset)]

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose_innovations(self.dataset, [innovation.scores for innovation in self.innovations])

    @cached_property
    def scan(self) -> DelayScan:
        scores = np.vstack([innovation.scores for innovation in self.innovations]).clip(-CLIP, CLIP)
        return DelayScan(self.dataset, scores, self.task.last_lag, self.task.prior)

    @property
    def misfit(self) -> str | None:
        return misfit_of("the joint model", self.estimate.log_odds[:, : self.system.nodes], self.diagnostics)

    def predictive_score(self, first_row: int) -> float:
        """A parameter counts as far as the data have narrowed its prior."""
        root, system = self.estimate.joint.covariance_root.astype(float), self.system
        total = sum(part.log_densities[first_row:].sum() for part in self.innovations) - len(root) + np.sum(root**2)
        varies = self.dataset.scale[: system.nodes] > 0
        values = sum(np.count_nonzero(~gone[first_row:, : system.nodes] & varies) for gone in self.dataset.gaps.missing)
        return float(total / max(values, 1))

    def conclusion(self) -> Conclusion:
        unsettled = (
            "the joint fit did not converge, so its links may be off; turn off a term that you do not expect, "
            "as with Model(hidden_causes=False) or Model(sensor_noise=False)"
        )
        posterior = self._posterior()
        return Conclusion(posterior, [unsettled] * (not posterior.converged) + late_warnings(self.scan, joint=True))

    def _posterior(self) -> Posterior:
        dataset, found, record, lags = self.dataset, self.estimate, self.problem.record, self.problem.first.design.lags
        drawn = "Sampling error: gaps are filled by one random draw, so doubtful links can vary much with the seed"
        courses = [kalman.smoothed(self.system, series).causes for series in with_gaps(dataset) if self.system.causes]
        fits = node_posteriors(found.joint, found.log_odds, dataset, max(lags), found.converged)
        return Posterior(
            *(dataset.nodes, dataset.inputs, record["method"], lags, self.problem.cutoff, fits, record, PLAIN_NOISE),
            averaged=False,
            tempered=False,
            diagnostics=self.diagnostics,
            operating_point=operating_point(dataset),
            joint=replace(found.joint, courses=tuple(courses)),
            cycles=dataset.cycles,
            pair_log_odds=found.pair_log_odds,
            remarks=(drawn,) * draws_gaps(dataset),
        )
