"""Quick tests of a regression for what only the joint model can explain. A false alarm costs only time."""

import numpy as np
from scipy.special import ndtri

from jaxvbnet._diagnostics.diagnose import whiteness
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._pipeline.stages.fit import NetworkFit
from jaxvbnet._thresholds import THRESHOLDS

_TAIL = slice(1, 5)  # lags 2 to 5
_CLIPPED = 3.0  # standard errors, so that one node does not decide the pooled test


def shows_signs(fit: NetworkFit) -> bool:
    residuals = fit.residuals
    if not residuals.testable.any():
        return False
    return bool(
        residuals.correlations.clear.any()
        or residuals.design.dataset.drifting.any()
        or _follows_inputs(residuals)
        or _averages_its_past(fit)
        or whiteness(residuals)[1].any()
    )


def _follows_inputs(residuals: Residuals) -> bool:
    """Whether a node's errors follow what is new in an input in the same sample."""
    design = residuals.design
    if design.channels == design.nodes:
        return False
    steps = np.vstack([np.diff(own[:, design.nodes :], axis=0, prepend=0) for own in design.dataset.experiments])
    products = residuals.scores.T @ steps
    z = np.abs(products) / np.sqrt((residuals.scores**2).T @ steps**2 + 1e-12)
    clear = z > -ndtri(THRESHOLDS.false_alarms / 2 / z.size)
    return bool(
        np.any(clear & (z / np.sqrt(np.maximum(residuals.counts, 1))[:, None] > THRESHOLDS.harmless_correlation))
    )


def _averages_its_past(fit: NetworkFit) -> bool:
    """A node that is seen through noise, or around a wandering level, is best predicted by an average of its past."""
    scores = np.zeros((len(fit.nodes), _TAIL.stop))
    for node, own in enumerate(fit.nodes):
        for place in np.flatnonzero((own.sources == node) & (own.terms == 0)):
            lags = own.responses.shape[2]
            errors = np.linalg.norm(own.covariance_root[0, place * lags : (place + 1) * lags][: _TAIL.stop], axis=1)
            scores[node, : len(errors)] = own.responses[place, 0, : len(errors)] / np.maximum(errors, 1e-12)
    tails = np.clip(scores[:, _TAIL].sum(axis=1) / 2, -_CLIPPED, _CLIPPED) * fit.residuals.testable
    pooled = tails.sum() > max(THRESHOLDS.pooled_tail * np.sqrt(len(tails)), THRESHOLDS.mean_tail * len(tails))
    single = np.all(scores[:, :3] > THRESHOLDS.single_tail, axis=1) & fit.residuals.testable
    return bool(pooled or single.any())
