"""The continuous-time model as a candidate: how well it predicts, its residuals, and its result."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._continuous.likelihood.kalman import Filtered, filtered
from jaxvbnet._continuous.likelihood.model import ContinuousModel, Parameters, parameters_at
from jaxvbnet._continuous.priors import model_for
from jaxvbnet._continuous.samples import Samples
from jaxvbnet._diagnostics.diagnose import diagnose_innovations
from jaxvbnet._diagnostics.messages import data_warnings
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._estimators.base import Candidate, Conclusion, Problem
from jaxvbnet._joint.posterior import node_posteriors, operating_point
from jaxvbnet._joint.shapes import RANK
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._results.continuous_estimate import ContinuousEstimate
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._runtime.program import Program
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.continuous import ContinuousSystem
from jaxvbnet._system.system import JointSystem
from jaxvbnet._thresholds import THRESHOLDS

NAME = "the continuous-time model"

_filtered, _parameters_at = Program(filtered), Program(parameters_at)
_NUDGE = 1e-3  # of a posterior standard deviation, for a difference quotient
_CLEAR_GROWTH = 4.0  # e-folds in the longest experiment, as for a regression


@dataclass(frozen=True, eq=False)
class ContinuousCandidate(Candidate):
    name = "continuous"
    problem: Problem
    estimate: ContinuousEstimate
    model: ContinuousModel
    parameters: Parameters
    filtered: Filtered

    @classmethod
    def of(cls, problem: Problem, estimate: ContinuousEstimate) -> "ContinuousCandidate":
        samples = problem.samples
        model = replace(model_for(samples, estimate.discrete), sensor_noise=np.array(estimate.sensor_noise))
        padded = _filtered(samples.record, model, estimate.white)
        unpadded = Filtered(*(column[: len(samples.times)] for column in padded))
        return cls(problem, estimate, model, _parameters_at(model, estimate.white), unpadded)

    @property
    def samples(self) -> Samples:
        return self.problem.samples

    @cached_property
    def scored(self) -> Bool[np.ndarray, "row node"]:
        """The values that were predicted."""
        record = self.samples.record
        return (record.seen & ~record.starts[:, None])[: len(self.samples.times)]

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The errors are not centred, so the experiments count as one. A row that was never sampled is not missing."""
        samples, (variances, axes) = self.samples, np.linalg.eigh(self.filtered.covariances)
        scores = np.einsum("tik,tk,tjk,tj->ti", axes, variances**-0.5, axes, self.filtered.errors, optimize=True)
        unsampled = sum(samples.dataset.samples) - len(scores)
        whole = replace(samples.dataset, experiments=[scores], missing=samples.dataset.missing - unsampled)
        return replace(diagnose_innovations(whole, [scores * self.scored]), unstable=self._unstable())

    @property
    def misfit(self) -> str | None:
        """Its words follow the name of the model. Where a grid holds the samples well, no node may fail a test."""
        nodes, checked = self.samples.nodes, self.diagnostics
        if np.count_nonzero(self.estimate.log_odds[:, :nodes] > 0) > THRESHOLDS.sparse_links * nodes:
            return "finds no sparse network"
        tolerated = 0 if self.samples.gridded else max(THRESHOLDS.failing_nodes * nodes, 2)
        if np.count_nonzero(checked.coloured | checked.correlated) > tolerated:
            return "leaves a pattern in the residuals"
        return None

    def predictive_score(self, first_row: int) -> float:
        """A parameter counts as far as the data have narrowed its prior."""
        root, used = self.estimate.covariance_root, self.samples.place >= first_row
        total = self.filtered.log_densities[used].sum() - len(root) + np.sum(root**2)
        return float(total / max(self.scored[used].sum(), 1))

    def conclusion(self) -> Conclusion:
        recordings, dataset, length = self.problem.recordings, self.samples.dataset, self.samples.step
        step = Clock(length, dated=True).words(length) if recordings.dated else f"{length:.6g}"
        how = f"in continuous time; the dynamics are given at a step of {step}"
        remarks = (
            "Times modelled: each value counts when it was measured, "
            + ("in a system that moves in steps of one sample" if self.estimate.discrete else how),
            "Not checked: delays, hidden causes and wandering levels, since the times were modelled",
        )
        warnings = data_warnings(replace(dataset, missing=0 * dataset.missing))
        if 0 < (untimed := np.isnan(recordings.steps).sum()) < len(recordings.steps):
            warnings.append(
                f"{untimed} of the {len(recordings.steps)} experiments have no times, so their samples are taken to be "
                f"{step} apart; give them times of their own"
            )
        if not self.estimate.converged:
            warnings.append(f"the fit of {NAME} did not converge, so its links may be off; try resample")
        return Conclusion(self._posterior(remarks), warnings)

    def _posterior(self, remarks: tuple[str, ...]) -> Posterior:
        cutoff, record = self.problem.cutoff, self.problem.record
        dataset, found, joint = self.samples.dataset, self.estimate, self._joint()
        fits = node_posteriors(joint, found.log_odds, dataset, 1, found.converged)
        settings = record | {"time_model": "discrete" if found.discrete else "continuous"}
        lags = (1,) * len(dataset.samples)
        return Posterior(
            *(dataset.nodes, dataset.inputs, record["method"], lags, cutoff, fits, settings, PLAIN_NOISE),
            averaged=False,
            tempered=False,
            diagnostics=self.diagnostics,
            operating_point=self._operating_point(),
            joint=joint,
            cycles=dataset.cycles,
            pair_log_odds=found.pair_log_odds,
            remarks=remarks,
        )

    def _joint(self) -> JointPosterior:
        """At the reported step. The uncertainty is carried there to first order."""
        found, nodes, shape = self.estimate, self.samples.nodes, self.model.link_sds.shape
        varies = self.samples.dataset.scale[:nodes] > 0
        targets, sources = np.nonzero(found.free[: np.prod(shape)].reshape(shape) & varies[:, None])
        kinds = np.outer([True, found.sensor_noise, *[False] * (len(ADDED_NOISES) - 1)], varies)

        def sampled(white: np.ndarray) -> np.ndarray:
            """As the joint model's parameters: each link's two lags, and then the logarithms of the variances."""
            responses, variances = self._sampled(_parameters_at(self.model, white))
            lagged = np.pad(responses[targets, sources], [(0, 0), (0, RANK - 2)])
            return np.append(lagged, np.log(np.where(kinds, np.resize(variances, kinds.shape), 1)))

        mode, directions = sampled(found.white), np.zeros((len(found.covariance_root), len(found.white)))
        directions[:, found.free] = found.covariance_root.T
        errors = np.array([sampled(found.white + _NUDGE * direction) - mode for direction in directions]) / _NUDGE
        root = np.linalg.qr(np.pad(errors, [(0, len(mode)), (0, 0)])).R.T
        responses, log_variances = np.split(mode, [len(targets) * RANK])
        variances = np.exp(log_variances.reshape(kinds.shape)) * kinds
        return JointPosterior(
            JointSystem(targets, sources, responses.reshape(-1, RANK)[:, :2], variances, shape[1] - nodes, 0),
            roots=np.tile(np.eye(2, RANK), (len(targets), 1, 1)),
            log_sds=np.ones(kinds.shape),
            covariance_root=root.astype(np.float32),
            confounded=np.zeros((nodes, nodes)),
            reach=np.zeros((nodes, 0)),
        )

    def _sampled(
        self, parameters: Parameters
    ) -> tuple[Float[np.ndarray, "node channel 2"], Float[np.ndarray, "2 node"]]:
        if self.estimate.discrete:
            lagged = parameters.coefficients + np.eye(*parameters.coefficients.shape)
            return np.stack([np.zeros_like(lagged), lagged], axis=-1), parameters.variances[:2]
        step = self.samples.step / self.samples.unit
        return ContinuousSystem(
            step * parameters.coefficients, step * parameters.variances[0], parameters.variances[1]
        ).sampled()

    def _operating_point(self) -> OperatingPoint:
        """A node's offset is where it settles in that experiment, with the inputs at their means."""
        samples, point, nodes = self.samples, operating_point(self.samples.dataset), self.samples.nodes
        drift, gains = np.split(self.parameters.coefficients, [nodes], axis=1)
        pushes = (point.levels - samples.origins)[:, nodes:] @ gains.T
        if samples.pooled:
            lasts = np.flatnonzero(np.roll(samples.firsts, -1))
            pushes[samples.experiment[lasts]] += self.filtered.states[lasts, nodes:]
        settled = samples.origins[:, :nodes] + self.parameters.levels - np.linalg.solve(drift, pushes.T).T
        offsets = np.where(point.scale[:nodes] > 0, settled, point.offsets)
        step = samples.step if np.isfinite(point.steps).any() else np.nan
        return replace(point, offsets=offsets, steps=np.full(len(offsets), step))

    def _unstable(self) -> Bool[np.ndarray, " node"]:
        """The nodes that lead a mode which grows by more than its estimate could err."""
        samples = self.samples
        rates, modes = np.linalg.eig(self.parameters.coefficients[:, : samples.nodes])
        growth = np.abs(1 + rates) - 1 if self.estimate.discrete else rates.real
        longest = np.max(samples.times[np.roll(samples.firsts, -1)] - samples.times[samples.firsts]) / samples.unit
        sizes = np.abs(modes[:, growth * longest > _CLEAR_GROWTH])
        return np.any(sizes > sizes.max(axis=0) / 3, axis=1)
