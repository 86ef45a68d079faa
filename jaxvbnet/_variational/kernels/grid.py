"""A kernel at values of β that are spread evenly over its prior."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.special import logit, logsumexp

from jaxvbnet._variational.kernels.base import Kernel, correlations, log_variances


@dataclass(frozen=True)
class Grid:
    logits: Float[np.ndarray, "point parameter"]
    log_variances: Float[np.ndarray, "point lag"]
    correlations: Float[np.ndarray, "point lag lag"]

    def log_energies(self, lags: int) -> Float[np.ndarray, " point"]:
        return logsumexp(self.log_variances[:, :lags], axis=1)

    def covariances(self, lags: int) -> Float[np.ndarray, "point _lag _lag"]:
        """Of the first `lags` lags, scaled so that a response has an expected energy of one."""
        sd = np.exp((self.log_variances[:, :lags] - self.log_energies(lags)[:, None]) / 2)
        return sd[:, :, None] * self.correlations[:, :lags, :lags] * sd[:, None]


def grid(kernel: Kernel, lags: int) -> Grid:
    """8 points for one parameter, 16 for two, and 32 for more."""
    from scipy.stats import qmc  # slow to import, and the default method does without

    parameters = len(kernel.ranges)
    doublings = min(2 + parameters, 5)
    logits = logit(qmc.Sobol(parameters, scramble=False).random_base2(doublings) + 0.5 ** (doublings + 1))
    return Grid(logits, *map(np.asarray, _evaluate(kernel, logits, lags)))


@jax.jit(static_argnums=2)
def _evaluate(kernel: Kernel, logits: Float[Array, "point parameter"], lags: int) -> tuple[Array, Array]:
    return jax.vmap(lambda at: (log_variances(kernel, at, lags), correlations(kernel, at, lags)))(logits)
