"""More lags, where a result shows that it had too few."""

import math

import numpy as np
from scipy.special import ndtri

from jaxvbnet._data.lags import most_lags
from jaxvbnet._model.residuals import Residuals

_FALSE_ALARMS = 1e-3  # a network
_ROOM_TO_DECAY = 1.25


def longer_lags(residuals: Residuals) -> tuple[int, ...] | None:
    """Doubled, until they pass a response that is cut off or a source that the errors follow. None if there is no
    need, or no room."""
    study, network = residuals.study, residuals.network
    most, now = most_lags(study.samples, network.lags, study.columns, study.separate), max(network.lags)
    if max(most) <= now:
        return None
    needed = max(now * bool(network._cut_off_links()), _strongest_trace(residuals, max(most)))
    if not needed:
        return None
    factor = 2 ** max(1, math.ceil(math.log2(_ROOM_TO_DECAY * needed / now)))
    return tuple(min(factor * lags, limit) for lags, limit in zip(network.lags, most, strict=True))


def _strongest_trace(residuals: Residuals, horizon: int) -> int:
    """Its lag, or 0. Each sum of products is measured against its own spread, so that spikes leave no trace."""
    study, network = residuals.study, residuals.network
    sums, squares = np.zeros((2, horizon + 1, study.nodes, study.channels))
    for whole, span, lags in zip(study.experiments, residuals.spans, network.lags, strict=True):
        errors, series = np.ascontiguousarray(residuals.scores[span]), whole[:, : study.channels]
        errors_squared, series_squared = errors**2, series**2
        for lag in range(lags + 1, min(horizon + 1, len(series))):
            sums[lag] += errors[lag:].T @ series[:-lag]
            squares[lag] += errors_squared[lag:].T @ series_squared[:-lag]

    open_pairs = (network._log_odds > -np.inf) | np.eye(study.nodes, study.channels, dtype=bool)
    z = np.abs(sums) / np.sqrt(np.where(squares > 0, squares, 1)) * open_pairs
    limit = -ndtri(_FALSE_ALARMS / 2 / sums[min(network.lags) + 1 :].size)
    return int(z.max(axis=(1, 2)).argmax()) if z.max() > limit else 0
