"""The tuned/correlated kernel, and the basis in which it is diagonal."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxvbnet._variational.kernels.base import Beta, Kernel, Lag


class TC(Kernel):
    """`K[t, s] = β^max(t, s)`: responses that decay exponentially, and are the smoother the slower they do."""

    def log_variance(self, beta: Beta, t: Lag) -> Float[Array, ""]:
        return t * jnp.log(beta[0])

    def correlation(self, beta: Beta, t: Lag, s: Lag) -> Float[Array, ""]:
        return jnp.exp(abs(t - s) * jnp.log(beta[0]) / 2)


def basis(lags: int) -> Float[np.ndarray, "lag lag"]:
    """`B` in `K = B diag(1 / W) Bᵀ`: it sums the independent differences `v_j = w_j − w_{j+1}` into `w`."""
    return np.triu(np.ones((lags, lags)))


def log_weights(
    logit: Float[Array, "*#batch"], lag: Int[Array, "*#batch"], lags: Int[Array, "*#batch"]
) -> Float[Array, "*batch"]:
    """`log W_j`, where `W_j = 1 / (β^j (1 − β))`, without the factor `1 − β` at the last lag."""
    minus_log_beta = jax.nn.softplus(-logit)
    return lag * minus_log_beta + (lag < lags) * (minus_log_beta + logit)
