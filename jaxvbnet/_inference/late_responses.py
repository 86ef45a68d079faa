"""More lags, where a result shows that it had too few."""

import math

import numpy as np
from scipy.special import ndtri

from jaxvbnet._inference.study import Study
from jaxvbnet._network.network import Network
from jaxvbnet._network.residuals import prediction_errors
from jaxvbnet._recordings.lags import most_lags, usable_experiments

_FALSE_ALARMS = 1e-3  # a network
_ROOM_TO_DECAY = 1.25
_EXACT = 1e-2  # of a node's standard deviation; errors below this hide nothing that more lags would find


def longer_lags(network: Network, study: Study) -> tuple[int, ...] | None:
    """Doubled, until they pass a response that is cut off or a source that the errors follow. None if there is no
    need, or no room."""
    most, now = most_lags(study.samples, network.lags, study.channels, study.separate), max(network.lags)
    if max(most) <= now:
        return None
    needed = max(now * bool(network._cut_off_links()), _strongest_trace(network, study, max(most)))
    if not needed:
        return None
    factor = 2 ** max(1, math.ceil(math.log2(_ROOM_TO_DECAY * needed / now)))
    return tuple(min(factor * lags, limit) for lags, limit in zip(network.lags, most, strict=True))


def _strongest_trace(network: Network, study: Study, horizon: int) -> int:
    """Its lag, or 0. Each sum of products is measured against its own spread, so that spikes leave no trace."""
    nodes, first = len(network.nodes), min(network.lags) + 1
    sums, squares = np.zeros((2, horizon + 1, nodes, study.channels))
    scale = study.scale
    unit = np.where(scale > 0, scale, 1)
    for number in usable_experiments(study.samples, network.lags):
        series, lags = study.experiments[number], network.lags[number]
        errors = prediction_errors(network, series * unit, number) / unit[:nodes]
        errors -= errors.mean(axis=0)
        errors_squared, series_squared = errors**2, series**2
        for lag in range(lags + 1, min(horizon + 1, len(series))):
            sums[lag] += errors[lag - lags :].T @ series[:-lag]
            squares[lag] += errors_squared[lag - lags :].T @ series_squared[:-lag]

    open_pairs = (network._log_odds > -np.inf) | np.eye(nodes, len(scale), dtype=bool)
    open_pairs &= (network.noise_sd > _EXACT * scale[:nodes])[:, None]
    z = np.abs(sums) / np.sqrt(np.where(squares > 0, squares, 1)) * open_pairs
    limit = -ndtri(_FALSE_ALARMS / 2 / sums[first:].size)
    return int(z.max(axis=(1, 2)).argmax()) if z.max() > limit else 0
