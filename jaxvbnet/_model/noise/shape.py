"""What a noise's log likelihood gains if it need not be Gaussian, by Hyvärinen's approximation of the negentropy.

A mixture of two noises is closer to Gaussian than they are, so a wrong direction gains less.
"""

import numpy as np
from jaxtyping import Float

Noises = Float[np.ndarray, "row *node"]
Nats = Float[np.ndarray, "*node"]


def skewness_gain(noises: Noises) -> Nats:
    z = _standard(noises)
    return 7.4129 * len(z) * np.mean(z * np.exp(-(z**2) / 2), axis=0) ** 2


def kurtosis_gain(noises: Noises) -> Nats:
    z = _standard(noises)
    return 79.047 * len(z) * (np.mean(np.logaddexp(z, -z), axis=0) - np.log(2) - 0.37457) ** 2


def _standard(noises: Noises) -> Noises:
    return (noises - noises.mean(axis=0)) / np.maximum(noises.std(axis=0), 1e-12)
