"""Student's t, with a variance that may change in time, and experiments' offsets that are drawn around a common one.

A node of events has no outliers. Its noise grows with its prediction, as that of a count does.
"""

from typing import ClassVar

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, gammaln

from jaxvbnet._data.events import deviance_share
from jaxvbnet._model.noise.base import ByNode, ByRow, Noise
from jaxvbnet._model.noise.local_scale import has_noise, local_scale
from jaxvbnet._model.residuals import Residuals, centred
from jaxvbnet._thresholds import THRESHOLDS

_DEGREES_OF_FREEDOM = (3.0, 5.0, 10.0)
_SMALLEST_SCALE = 1e-3  # of the errors' variance; many errors of exactly zero would shrink it to nothing
_EXPERIMENT_PRIOR = 8.0  # the common noise variance counts as so many rows in each experiment
_STEPS = 15
_TINY = 1e-12


class Student(Noise):
    name: ClassVar = "student"
    description: ClassVar = "Student-t noise"
    robust: ClassVar = True

    def is_indicated(self, residuals: Residuals) -> bool:
        return residuals.heavy_tailed or _unequal_noise(residuals)

    def weights(self, residuals: Residuals, weights: ByRow) -> tuple[ByRow, ByNode]:
        spans, weights = residuals.spans, weights.copy()
        squares = weights * centred(residuals.with_offsets, weights * (residuals.weights + _TINY), spans) ** 2
        for node in np.flatnonzero(residuals.testable).tolist():
            used = np.flatnonzero(weights[:, node])
            if not used.size:
                continue
            experiment = residuals.experiment_of(used)
            if residuals.of_events[node]:
                weights[used, node] = _event_precisions(residuals, node, used, weights[used, node])
            else:
                variances = local_scale(squares[used, node], experiment).variances if has_noise(residuals, node) else 1
                weights[used, node] *= _precisions(squares[used, node] / variances, experiment) / variances
        return weights, _offset_variance(residuals, weights)

    def sd_over_scale(self, residuals: Residuals, scale: ByNode) -> ByNode:
        errors, units = residuals.errors, residuals.design.dataset.scale[: len(scale)]
        squares = np.einsum("tn,tn,tn->n", residuals.weights > 0, errors, errors) / np.maximum(residuals.counts, 1)
        return np.maximum(np.sqrt(squares) * units / np.where(scale > 0, scale, np.inf), 1)


def _unequal_noise(residuals: Residuals) -> bool:
    """Bartlett's test between the experiments, pooled over the nodes."""
    nodes, spans = residuals.testable, residuals.spans
    if len(spans) == 1 or not nodes.any():
        return False
    dof = np.array([np.count_nonzero(residuals.weights[span][:, nodes], axis=0) - 1 for span in spans]).clip(0)
    sums = np.array([np.sum(residuals.scores[span][:, nodes] ** 2, axis=0) for span in spans])
    used = (dof > 0) & (sums > 0)
    ratios = sums / np.maximum(dof, 1) * (dof.sum(axis=0) / sums.sum(axis=0))
    statistic = -np.sum(dof[used] * np.log(ratios[used]) / (1 + 1 / (3 * dof[used])))
    return bool(
        chdtrc(max(used.sum() - nodes.sum(), 1), statistic) < THRESHOLDS.false_alarms
        and statistic > THRESHOLDS.unequal_noise * dof.sum()
    )


def _precisions(squares: Float[np.ndarray, " row"], experiment: np.ndarray) -> Float[np.ndarray, " row"]:
    """Each experiment's precision, times each row's under the Student's t that fits best, if one beats the Gaussian."""
    squares = squares / max(squares.mean(), _TINY**2) + _TINY
    best, weights = -np.inf, np.ones(len(squares))
    for dof in (np.inf, *_DEGREES_OF_FREEDOM):
        likelihood, fitted = _fitted_noise(squares, experiment, dof)
        if (score := likelihood - THRESHOLDS.student_margin * np.isfinite(dof)) > best:
            best, weights = score, fitted
    return weights


def _event_precisions(
    residuals: Residuals, node: int, used: np.ndarray, for_gaps: Float[np.ndarray, " row"]
) -> Float[np.ndarray, " row"]:
    """Such that the Gaussian evidence for a rise in the rate of events is about Poisson's.

    A row never regains weight: the chance coincidences that one fit has dropped would return in the next.
    """
    errors, before = residuals.errors[used, node], residuals.weights[used, node]
    predicted = np.concatenate([experiment[:, node] for experiment in residuals.design.experiments])[used] - errors
    variance = residuals.variance[node]
    kurtosis = max(np.average(errors**4, weights=before + _TINY) / variance**2 - 3, 0)  # of a count, one over its mean
    shares = deviance_share(np.abs(predicted - np.median(predicted)) * np.sqrt(kurtosis / variance))
    return np.minimum(for_gaps * shares, np.where(before > 0, before / max(before.max(), _TINY), 1))


def _fitted_noise(squares: np.ndarray, experiment: np.ndarray, dof: float) -> tuple[float, np.ndarray]:
    """By expectation-maximisation: the log likelihood, and each row's precision."""
    counts, by_row, precision = np.bincount(experiment), np.ones(len(squares)), np.ones(len(squares))
    for _ in range(_STEPS if np.isfinite(dof) else 1):
        common = max(np.mean(by_row * squares), _SMALLEST_SCALE)
        sums = np.bincount(experiment, by_row * squares)
        precision = ((_EXPERIMENT_PRIOR + counts) / (_EXPERIMENT_PRIOR * common + sums))[experiment]
        by_row = (1 + 1 / dof) / (1 + precision * squares / dof)
    if np.isinf(dof):
        density = -precision * squares / 2 - np.log(2) / 2
    else:
        constant = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(dof) / 2
        density = constant - (dof + 1) / 2 * np.log1p(precision * squares / dof)
    return float(np.sum(density + np.log(precision) / 2)), precision * by_row


def _offset_variance(residuals: Residuals, weights: ByRow) -> Float[np.ndarray, " node"]:
    """By the variance of the experiments' mean errors, beyond what the noise explains."""
    design, spans = residuals.design, residuals.spans
    variance = np.full(design.nodes, np.inf)
    if design.separate or len(spans) == 1:
        return variance
    totals = np.array([weights[span].sum(axis=0) for span in spans])
    sums = np.array([np.sum(weights[span] * residuals.with_offsets[span], axis=0) for span in spans])
    for node in np.flatnonzero(residuals.testable):
        equation, used = residuals.equations[node], totals[:, node] > 0
        levels = design.levels[:, node] - design.levels[:, equation.columns] @ equation.responses.sum(axis=(1, 2))
        if used.sum() > 1:
            between = np.var(levels[used] + sums[used, node] / totals[used, node], ddof=1) / residuals.variance[node]
            variance[node] = max(between - np.mean(used.sum() / residuals.counts[node]), 0)
    if design.specification.offset_bias:  # offsets that show are not independent of the past, as drawn ones must be
        variance[variance > len(spans) / np.maximum(residuals.counts, 1)] = np.inf
    return variance
