"""Noise that is added to a node's measurement, and does not travel along its links."""

import equinox as eqx
import numpy as np
from jaxtyping import Float


class AddedNoise(eqx.Module):
    """`a(t) = pole · a(t − 1) + white noise`, with a variance for each node."""

    option: str = eqx.field(static=True)  # the field of `Model`, and the name in stored files
    description: str = eqx.field(static=True)
    pole: float
    median: float  # of the log-normal prior on the variance, for a standardised node
    log_sd: float

    def spectrum(self, omega: Float[np.ndarray, " band"]) -> Float[np.ndarray, " band"]:
        """Nothing at frequency zero, since the data are centred."""
        return np.where(omega > 0, np.abs(1 - self.pole * np.exp(-1j * omega)), np.inf) ** -2.0


SENSOR_NOISE = AddedNoise("sensor_noise", "sensor noise", pole=0.0, median=0.05, log_sd=2.0)
WANDERING_LEVELS = AddedNoise("wandering_levels", "wandering levels", pole=1.0, median=3e-4, log_sd=2.0)
ADDED_NOISES = SENSOR_NOISE, WANDERING_LEVELS
