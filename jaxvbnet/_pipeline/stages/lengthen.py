"""More lags, where a result shows that it had too few."""

import math

import numpy as np
from scipy.special import ndtri

from jaxvbnet._data.lags import most_lags
from jaxvbnet._pipeline.stages.fit import NetworkFit
from jaxvbnet._thresholds import THRESHOLDS

_ROOM_TO_DECAY = 1.25


def longer_lags(fit: NetworkFit) -> tuple[int, ...] | None:
    """Doubled, until they pass a response that is cut off or a source that the errors follow. None if there is no
    need, or no room."""
    design = fit.design
    most, now = most_lags(design.samples, design.lags, design.columns, design.separate), max(design.lags)
    if max(most) <= now:
        return None
    needed = max(now * bool(fit.cut_off_links()), _strongest_late_correlation(fit, max(most)))
    if not needed:
        return None
    factor = 2 ** max(1, math.ceil(math.log2(_ROOM_TO_DECAY * needed / now)))
    return tuple(min(factor * lags, limit) for lags, limit in zip(design.lags, most, strict=True))


def _strongest_late_correlation(fit: NetworkFit, horizon: int) -> int:
    """Its lag, or 0. Each sum of products is measured against its own variance, so that spikes do not count."""
    design = fit.design
    sums, squares = np.zeros((2, horizon + 1, design.nodes, design.channels))
    for whole, span, lags in zip(design.experiments, fit.residuals.spans, design.lags, strict=True):
        errors, series = np.ascontiguousarray(fit.residuals.scores[span]), whole[:, : design.channels]
        errors_squared, series_squared = errors**2, series**2
        for lag in range(lags + 1, min(horizon + 1, len(series))):
            sums[lag] += errors[lag:].T @ series[:-lag]
            squares[lag] += errors_squared[lag:].T @ series_squared[:-lag]

    log_odds = np.array(
        [node.odds.row(fit.varies) for node in fit.nodes]
    )  # only a small network has room for more lags
    open_pairs = (log_odds > -np.inf) | np.eye(design.nodes, design.channels, dtype=bool)
    z = np.abs(sums) / np.sqrt(np.where(squares > 0, squares, 1)) * open_pairs
    limit = -ndtri(THRESHOLDS.late_response_alarms / 2 / sums[min(design.lags) + 1 :].size)
    return int(z.max(axis=(1, 2)).argmax()) if z.max() > limit else 0
