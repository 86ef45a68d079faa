"""The inner products of lagged, standardised channels: all that inference needs from the data."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True)
class SufficientStatistics:
    """A block is one experiment if their dynamics are separate, and all of them if they are shared."""

    gram: Float[np.ndarray, "block channel lag channel lag"]
    cross: Float[np.ndarray, "node channel block lag"]
    sum_of_squares: Float[np.ndarray, " node"]
    rows: float  # less one for each experiment's offset
    lags: Int[np.ndarray, " block"]
    basis: Float[np.ndarray, "lag lag"]
