"""Roots of posterior covariances, on the host."""

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack


def inverse_root(precision: Float[np.ndarray, "column column"]) -> Float[np.ndarray, "column column"]:
    """Under a white prior no eigenvalue is below one, but rounding can put it there when there is almost no noise."""
    upper, failed = lapack.dpotrf(precision)
    if not failed:
        return lapack.dtrtri(upper)[0]
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(1 + np.abs(values - 1))
