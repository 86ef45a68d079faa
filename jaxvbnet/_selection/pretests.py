"""Quick tests of a regression for what only the joint model can explain. A false alarm costs only time."""

import numpy as np
from scipy.special import ndtri

from jaxvbnet._diagnostics.diagnose import whiteness
from jaxvbnet._model.noise.base import ByNode
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._regression.network_fit import FIRST_LAGS, NetworkFit
from jaxvbnet._thresholds import THRESHOLDS

_TAIL = slice(1, FIRST_LAGS)  # from lag 2
_SHORT_TAIL = 0.89, 0.45  # of lags 2 and 3, with a norm of one
_MEMORY = 0.1, 0.5  # coefficients of lag 1, from none to a full weight
_CLIPPED = 3.0  # standard errors, so that one node does not decide the pooled test


def suggests_joint_terms(fit: NetworkFit) -> bool:
    residuals = fit.residuals
    if not residuals.testable.any():
        return False
    return bool(depends_within_a_sample(fit) or _averages_its_past(fit) or whiteness(residuals)[1].sum() > 1)


def depends_within_a_sample(fit: NetworkFit) -> bool:
    return bool(fit.residuals.correlations.clear.any() or _follows_inputs(fit.residuals))


def weakly_suggests_joint_terms(fit: NetworkFit) -> bool:
    """A drift may be the network's own slow mode, and a lone node that is not white may have lost a weak link."""
    residuals = fit.residuals
    return bool(residuals.testable.any() and (fit.design.dataset.drifting.any() or whiteness(residuals)[1].any()))


def _follows_inputs(residuals: Residuals) -> bool:
    """Whether a node's errors follow what is new in an input in the same sample."""
    design = residuals.design
    if design.channels == design.nodes:
        return False
    steps = np.vstack(
        [np.diff(experiment[:, design.nodes :], axis=0, prepend=0) for experiment in design.dataset.experiments]
    )
    products = residuals.scores.T @ steps
    z = np.abs(products) / np.sqrt((residuals.scores**2).T @ steps**2 + 1e-12)
    clear = z > -ndtri(THRESHOLDS.false_alarms / 2 / z.size)
    return bool(
        np.any(clear & (z / np.sqrt(np.maximum(residuals.counts, 1))[:, None] > THRESHOLDS.harmless_correlation))
    )


def hints_at_sensor_noise(fit: NetworkFit) -> bool:
    """Mild noise shows only in lags 2 and 3 of a node's own past, and only as far as the node has a memory."""
    scores, firsts = fit.own_pasts
    return _pooled(scores[:, 1:3] @ _SHORT_TAIL, np.interp(np.abs(firsts), _MEMORY, (0, 1)), THRESHOLDS.mean_short_tail)


def _averages_its_past(fit: NetworkFit) -> bool:
    """A node that is seen through noise, or around a wandering level, is best predicted by an average of its past."""
    scores, _ = fit.own_pasts
    pooled = _pooled(scores[:, _TAIL].sum(axis=1) / 2, np.ones(len(scores)), THRESHOLDS.mean_tail)
    return bool(pooled or np.all(scores[:, :3] > THRESHOLDS.single_tail, axis=1).any())


def _pooled(scores: ByNode, weights: ByNode, least_mean: float) -> bool:
    total, error = weights @ np.clip(scores, -_CLIPPED, _CLIPPED), np.sqrt(max(weights @ weights, 2))
    return bool(total > max(THRESHOLDS.pooled_tail * error, least_mean * weights.sum()))
