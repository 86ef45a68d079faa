"""What the rest of the library needs from a kernel."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

Beta = Float[Array, " parameter"]
Lag = Int[Array, ""]


class Kernel(eqx.Module):
    """A prior covariance over the lags of an impulse response, with a few parameters `beta` for each link.

    A subclass gives the variance at one lag and the correlation between two, in `jax.numpy`. The variance is
    given as a logarithm because it spans more orders of magnitude than a float holds. Lags count from 1.

    Attributes:
        ranges: The (low, high) of each parameter's uniform prior.
    """

    ranges: ClassVar[tuple[tuple[float, float], ...]] = ((0.0, 1.0),)

    @abc.abstractmethod
    def log_variance(self, beta: Beta, t: Lag) -> Float[Array, ""]:
        """`log K[t, t]`."""

    @abc.abstractmethod
    def correlation(self, beta: Beta, t: Lag, s: Lag) -> Float[Array, ""]:
        """`K[t, s] / sqrt(K[t, t] K[s, s])`."""


def log_variances(kernel: Kernel, logits: Beta, lags: int) -> Float[Array, " lag"]:
    """`logits` say where in its range each parameter lies."""
    return jax.vmap(kernel.log_variance, (None, 0))(_beta(kernel, logits), jnp.arange(1, lags + 1)).astype(logits.dtype)


def correlations(kernel: Kernel, logits: Beta, lags: int) -> Float[Array, "lag lag"]:
    lag, row = jnp.arange(1, lags + 1), jax.vmap(kernel.correlation, (None, None, 0))
    return jax.vmap(row, (None, 0, None))(_beta(kernel, logits), lag, lag).astype(logits.dtype)


def log_energy(kernel: Kernel, logits: Beta, lags: int) -> Float[Array, ""]:
    """`log tr K`."""
    return jax.nn.logsumexp(log_variances(kernel, logits, lags))


def _beta(kernel: Kernel, logits: Beta) -> Beta:
    low, high = np.array(kernel.ranges, float).T
    return low + (high - low) * jax.nn.sigmoid(logits)
