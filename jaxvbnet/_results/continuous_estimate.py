"""What the search of the continuous-time model finds: all that a checkpoint keeps of it."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float


@dataclass(frozen=True, eq=False)
class ContinuousEstimate:
    white: Float[np.ndarray, " parameter"]  # at the mode
    free: Bool[np.ndarray, " parameter"]  # the others are zero
    covariance_root: Float[np.ndarray, "free free"]
    sensor_noise: bool
    discrete: bool
    log_odds: Float[np.ndarray, "node channel"]
    pair_log_odds: Float[np.ndarray, "node node"]
    converged: bool
