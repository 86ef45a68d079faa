"""Choose between the continuous-time model and those on a grid, by how well they predict."""

import numpy as np

from jaxvbnet._continuous.samples import sparsely_measured
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._errors import InputError
from jaxvbnet._estimators.base import Candidate, Problem
from jaxvbnet._estimators.continuous.candidate import NAME, ContinuousCandidate
from jaxvbnet._estimators.continuous.estimator import ContinuousEstimator
from jaxvbnet._estimators.joint.candidate import JointCandidate
from jaxvbnet._estimators.joint.estimator import JointEstimator
from jaxvbnet._estimators.recursive.estimator import RecursiveCandidate
from jaxvbnet._estimators.regression import regression_score
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._selection.comparison import Comparison
from jaxvbnet._selection.on_grid import choose_on_grid
from jaxvbnet._thresholds import THRESHOLDS


def times_matter(recordings: Recordings, dataset: Dataset) -> bool:
    """Whether a grid would misplace the samples, or rest on many stand-ins."""
    return bool(recordings.uneven or sparsely_measured(dataset).any())


def choose_with_times(
    problem: Problem, continuous: ContinuousEstimator, joint: JointEstimator, comparison: Comparison, forced: bool
) -> tuple[Candidate, str | None]:
    """With the reason why the times are not modelled, if a model on the grid is chosen."""
    if reason := continuous.inapplicable(problem):
        if forced:
            raise InputError(f"the times cannot be modelled, since {NAME} {reason}")
        return choose_on_grid(problem, joint, comparison), f"{NAME} {reason}"
    try:
        candidate = continuous.fit(problem)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        if forced:
            raise FloatingPointError(f"the fit of {NAME} broke down in rounding error") from error
        return choose_on_grid(problem, joint, comparison), f"{NAME} broke down in rounding error"
    if forced or (problem.terms.sensor_noise and joint.inapplicable(problem)):
        return candidate, None
    if candidate.misfit:
        return choose_on_grid(problem, joint, comparison), f"{NAME} {candidate.misfit}"
    return _by_prediction(problem, candidate, joint, comparison)


def _by_prediction(
    problem: Problem, candidate: ContinuousCandidate, joint: JointEstimator, comparison: Comparison
) -> tuple[Candidate, str | None]:
    """The joint model is searched only if it could catch up."""
    first = problem.first
    row = problem.first_scored_row(first)
    score, best = comparison.score(candidate, row), _regression_score(first, row, candidate.samples.pooled)
    if score > best + _shared_noise(first) + THRESHOLDS.prediction_margin:
        return candidate, None
    on_grid = choose_on_grid(problem, joint, comparison)
    if isinstance(on_grid, JointCandidate | RecursiveCandidate):
        best = max(best, on_grid.predictive_score(row))
    return (candidate, None) if score > best else (on_grid, f"{NAME} predicts less well than one on a grid")


def _regression_score(fit: NetworkFit, first_row: int, pooled: bool) -> float:
    """Less what its alternative pays for too: the noise variances and the offsets.

    The filter learns each `pooled` experiment's offsets as it goes, which costs `(1 + log values) / 2` nats apiece.
    """
    dataset = fit.design.dataset
    seen = np.array([np.sum(~missing[first_row:, : fit.design.nodes], axis=0) for missing in dataset.gaps.missing])
    seen = seen[:, fit.varies[: fit.design.nodes]]
    offsets = np.sum(1 + np.log(seen[seen > 0])) / 2 if pooled else np.count_nonzero(seen)
    return regression_score(fit, first_row) - (seen.shape[1] + offsets) / max(seen.sum(), 1)


def _shared_noise(fit: NetworkFit) -> float:
    """The nats a value that a regression would gain if it knew how its errors are correlated."""
    scores = fit.residuals.scores[:, fit.residuals.scores.any(axis=0)]
    if not scores.size:
        return 0.0
    scores = scores / np.linalg.norm(scores, axis=0)
    return float(-np.linalg.slogdet(scores.T @ scores)[1] / 2 / scores.shape[1])
