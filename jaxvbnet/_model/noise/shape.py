"""How far a noise is from Gaussian. A mixture of two noises is closer to it than they are."""

import numpy as np
from jaxtyping import Float


def shape_gain(noises: Float[np.ndarray, "row *node"]) -> Float[np.ndarray, "*node"]:
    """What the log likelihood gains from a free skewness and kurtosis, by Hyvärinen's negentropy."""
    z = (noises - noises.mean(axis=0)) / np.maximum(noises.std(axis=0), 1e-12)
    even = np.mean(np.logaddexp(z, -z), axis=0) - np.log(2) - 0.37457
    odd = np.mean(z * np.exp(-(z**2) / 2), axis=0)
    return len(z) * (79.047 * even**2 + 7.4129 * odd**2)
