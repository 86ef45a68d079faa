"""Choose between the continuous-time model and those on a grid, by how well they predict."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxvbnet._continuous.candidate import ContinuousCandidate
from jaxvbnet._continuous.priors import ContinuousPrior
from jaxvbnet._continuous.samples import Samples, sparsely_measured
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._diagnostics.messages import data_warnings
from jaxvbnet._errors import InputError
from jaxvbnet._joint.candidate import JointCandidate
from jaxvbnet._joint.estimate import JointTask
from jaxvbnet._model.specification import Specification
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import first_fit
from jaxvbnet._results.continuous_estimate import ContinuousEstimate
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.joint.estimate import JointEstimate
from jaxvbnet._selection import continuous_limits as limits
from jaxvbnet._selection.comparison import predictive_score
from jaxvbnet._selection.joint_limits import exceeded_limit as exceeded_joint_limit
from jaxvbnet._selection.on_grid import Conclusion, GridChoice
from jaxvbnet._thresholds import THRESHOLDS

_NAME = "the continuous-time model"


def times_matter(recordings: Recordings, dataset: Dataset) -> bool:
    """Whether a grid would misplace the samples, or rest on many stand-ins."""
    return bool(recordings.uneven or sparsely_measured(dataset).any())


@dataclass(frozen=True, eq=False)
class TimedChoice:
    """The driver's means and the user's wishes."""

    on_grid: GridChoice
    search: Callable[[Samples, ContinuousPrior, bool | None], ContinuousEstimate]
    conflict: str | None  # an option that needs a grid
    forced: bool
    cutoff: float
    grid_warnings: list[str]  # that hold only if a model on the grid is chosen

    def weigh(self, recordings: Recordings, dataset: Dataset, plain: Specification) -> Conclusion:
        samples, on_grid = Samples.of(recordings, dataset), self.on_grid
        reason = f"cannot take {self.conflict}" if self.conflict else limits.exceeded_limit(samples, on_grid.max_bytes)
        if reason and self.forced:
            raise InputError(f"the times cannot be modelled, since {_NAME} {reason}")
        if reason:
            return self._not_modelled(on_grid.weigh(dataset, plain), reason)
        prior = ContinuousPrior.of(plain.structure_prior)
        try:
            candidate = ContinuousCandidate.of(samples, self.search(samples, prior, on_grid.terms.sensor_noise))
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            if self.forced:
                raise FloatingPointError(f"the fit of {_NAME} broke down in rounding error") from error
            return self._not_modelled(on_grid.weigh(dataset, plain), "broke down in rounding error")
        if self.forced or (on_grid.terms.sensor_noise and exceeded_joint_limit(dataset, on_grid.max_bytes)):
            return self._modelled(candidate, recordings)
        if candidate.misfit:
            return self._not_modelled(on_grid.weigh(dataset, plain), candidate.misfit)
        return self._by_prediction(candidate, recordings, plain)

    def _by_prediction(
        self, candidate: ContinuousCandidate, recordings: Recordings, plain: Specification
    ) -> Conclusion:
        """The joint model is searched only if it could catch up."""
        dataset, on_grid = candidate.samples.dataset, self.on_grid
        first = first_fit(dataset, plain, on_grid.asked, on_grid.fit(dataset))
        rows = min(max(first.design.lags), max(dataset.samples) // 2)
        score, best = candidate.predictive_score(rows), _regression_score(first, rows, candidate.samples.pooled)
        if score > best + _shared_noise(first) + THRESHOLDS.prediction_margin:
            return self._modelled(candidate, recordings)
        outcome = on_grid.weigh(dataset, plain)
        if (found := outcome.posterior).joint is not None and found.pair_log_odds is not None:
            estimate = JointEstimate(found.joint, found.log_odds(slice(None)), found.pair_log_odds, found.converged)
            task = JointTask(on_grid.terms, plain.structure_prior, max(found.lags), on_grid.seed)
            best = max(best, JointCandidate(dataset, task, estimate).predictive_score(rows))
        if score > best:
            return self._modelled(candidate, recordings)
        return self._not_modelled(outcome, "predicts less well than one on a grid")

    def _modelled(self, candidate: ContinuousCandidate, recordings: Recordings) -> Conclusion:
        dataset, length = candidate.samples.dataset, candidate.samples.step
        step = Clock(length, dated=True).words(length) if recordings.dated else f"{length:.6g}"
        how = f"in continuous time; the dynamics are given at a step of {step}"
        remarks = (
            "Times modelled: each value counts when it was measured, "
            + ("in a system that moves in steps of one sample" if candidate.estimate.discrete else how),
            "Not checked: delays, hidden causes and wandering levels, since the times were modelled",
        )
        warnings = data_warnings(replace(dataset, missing=0 * dataset.missing))
        if 0 < (untimed := np.isnan(recordings.steps).sum()) < len(recordings.steps):
            warnings.append(
                f"{untimed} of the {len(recordings.steps)} experiments have no times, so their samples are taken to be "
                f"{step} apart; give them times of their own"
            )
        if not candidate.estimate.converged:
            warnings.append(f"the fit of {_NAME} did not converge, so its links may be off; try resample")
        return Conclusion(candidate.posterior(self.cutoff, self.on_grid.record, remarks), warnings)

    def _not_modelled(self, outcome: Conclusion, reason: str) -> Conclusion:
        remarks = *outcome.posterior.remarks, f"Not modelled: the times of the samples, since {_NAME} {reason}"
        return Conclusion(replace(outcome.posterior, remarks=remarks), self.grid_warnings + outcome.warnings)


def _regression_score(fit: NetworkFit, first_row: int, pooled: bool) -> float:
    """Less what its alternative pays for too: the noise variances and the offsets.

    The filter learns each `pooled` experiment's offsets as it goes, which costs `(1 + log values) / 2` nats apiece.
    """
    dataset = fit.design.dataset
    seen = np.array([np.sum(~missing[first_row:, : fit.design.nodes], axis=0) for missing in dataset.gaps.missing])
    seen = seen[:, fit.varies[: fit.design.nodes]]
    offsets = np.sum(1 + np.log(seen[seen > 0])) / 2 if pooled else np.count_nonzero(seen)
    return predictive_score(fit, first_row) - (seen.shape[1] + offsets) / max(seen.sum(), 1)


def _shared_noise(fit: NetworkFit) -> float:
    """The nats a value that a regression would gain if it knew how its errors are correlated."""
    scores = fit.residuals.scores[:, fit.residuals.scores.any(axis=0)]
    if not scores.size:
        return 0.0
    scores = scores / np.linalg.norm(scores, axis=0)
    return float(-np.linalg.slogdet(scores.T @ scores)[1] / 2 / scores.shape[1])
