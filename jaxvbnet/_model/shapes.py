"""A fixed family of covariances over lags: the kinds of response that the link search expects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

Lags = Int[np.ndarray, "#lag #lag"]
Covariance = Float[np.ndarray, "lag lag"]


def decaying(beta: float, t: Lags, s: Lags) -> Covariance:
    """The TC kernel."""
    return beta ** np.maximum(t, s)


def ringing(beta: float, t: Lags, s: Lags) -> Covariance:
    """The TC kernel with every other lag's sign flipped, as a negative pole gives."""
    return (-1) ** (t + s) * decaying(beta, t, s)


def smooth(beta: float, t: Lags, s: Lags) -> Covariance:
    """The stable spline kernel, with a variance that falls by β a lag."""
    return beta ** ((t + s + np.maximum(t, s)) / 3) / 2 - decaying(beta, t, s) / 6


@dataclass(frozen=True)
class Shape:
    kernel: Callable[[float, Lags, Lags], Covariance]
    beta: float
    delay: int  # lags before the response begins
    weight: float  # its prior probability, up to a factor

    def covariance(self, lags: int) -> Covariance:
        """Scaled so that a response has an expected energy of one."""
        delay = min(self.delay, lags - 1)
        lag = np.arange(1, lags - delay + 1)
        covariance = np.pad(self.kernel(self.beta, lag[:, None], lag[None]), (delay, 0))
        return covariance / np.trace(covariance)


# Short or smooth, so that `LOW_RANK` eigenvectors hold nearly all of their energy.
LOW_RANK = 8
PLAIN_SHAPES = (
    Shape(decaying, 0.01, delay=0, weight=3.0),
    Shape(decaying, 0.2, delay=0, weight=1.0),
    Shape(decaying, 0.02, delay=1, weight=1.0),
    Shape(ringing, 0.4, delay=0, weight=0.5),
    Shape(smooth, 0.75, delay=2, weight=0.5),
)
SHAPES = (
    *PLAIN_SHAPES,
    Shape(decaying, 0.5, delay=0, weight=1.0),
    Shape(decaying, 0.8, delay=0, weight=1.0),
    Shape(ringing, 0.8, delay=0, weight=0.5),
)
