"""The joint model's prior on a response: one of a few Gaussian shapes over the lags from 0."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import Bool, Float

LAGS, RANK = 9, 4  # lags 0 to 8
_SIZES = {0.4: 0.8, 0.1: 0.2}  # the typical norm of a response between standardised channels, with its probability

Covariance = Float[np.ndarray, "lag lag"]


@dataclass(frozen=True, eq=False)
class Shapes:
    roots: Float[np.ndarray, "shape lag rank"]
    weights: Float[np.ndarray, " shape"]  # prior probabilities, within each of the two kinds
    own: Bool[np.ndarray, " shape"]  # for a state's own past, and not for a link
    immediate: Bool[np.ndarray, " shape"]  # acts within one sample
    broad: int  # a link's shape that can imitate any of the first lags
    first_own: int


@cache
def shapes() -> Shapes:
    continuous = np.pad([[1.0, 0.9], [0.9, 1.0]], (0, LAGS - 2))  # a link in continuous time, seen by sampling
    links = [
        (_independent(0, 4, 0.8), 0.04),
        (continuous, 0.1),
        *((_independent(lag, 1), weight) for lag, weight in enumerate([0.15, 0.2, 0.1, 0.06, *[0.01] * 5])),
        *((_decaying(lag, 0.5), weight) for lag, weight in enumerate([0.06, 0.1, 0.05, 0.04])),
        (_independent(0, 2), 0.03),
        (_independent(1, 4, 0.7), 0.03),
        (_decaying(1, 0.8), 0.02),
    ]
    pasts = [(0.5 * _independent(1, 1), 0.5), (_independent(1, 2, 0.4), 0.2), (_independent(1, 4, 0.5), 0.2)]
    pasts.append((0.5 * _decaying(1, 0.6), 0.1))
    listed = [
        (size**2 * own / np.trace(own), share * weight) for size, share in _SIZES.items() for own, weight in links
    ]
    covariances, weights = map(np.array, zip(*listed, *pasts, strict=True))
    own = np.arange(len(weights)) >= len(listed)
    weights /= np.where(own, weights[own].sum(), weights[~own].sum())
    variances, axes = np.linalg.eigh(covariances)
    roots = (axes * np.sqrt(np.where(variances > 1e-12, variances, 0))[:, None])[..., ::-1][..., :RANK]
    roots *= np.diagonal(covariances, axis1=1, axis2=2)[..., None] > 0
    return Shapes(roots, weights, own, covariances[:, 0, 0] > 0, broad=0, first_own=len(listed))


def _independent(first: int, count: int, decay: float = 1.0) -> Covariance:
    lag = np.arange(LAGS) - first
    return np.diag(np.where((lag >= 0) & (lag < count), decay ** np.maximum(lag, 0), 0))


def _decaying(first: int, beta: float) -> Covariance:
    """The TC kernel."""
    lag = np.arange(LAGS - first)
    return np.pad(beta ** np.maximum.outer(lag, lag), (first, 0))
