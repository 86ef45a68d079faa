"""What a network's one-step prediction leaves unexplained."""

import numpy as np
from jaxtyping import Float

from jaxvbnet._network.network import Network


def prediction_errors(
    network: Network, series: Float[np.ndarray, "sample channel"], experiment: int = 0
) -> Float[np.ndarray, "row node"]:
    """From the first sample with a full past. The offset is still in them."""
    responses, lags = network._responses(experiment, range(series.shape[1])), network.lags[experiment]
    errors = series[lags:, : len(network.nodes)].copy()
    for lag in range(1, lags + 1):
        errors -= series[lags - lag : len(series) - lag] @ responses[:, :, lag - 1].T
    return errors
