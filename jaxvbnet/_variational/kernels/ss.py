"""The stable spline kernel."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxvbnet._variational.kernels.base import Beta, Kernel, Lag


class SS(Kernel):
    """`K[t, s] = β^(t + s + max(t, s)) / 2 − β^(3 max(t, s)) / 6`: responses whose slope is smooth too."""

    def log_variance(self, beta: Beta, t: Lag) -> Float[Array, ""]:
        return 3 * t * jnp.log(beta[0]) - jnp.log(3.0)

    def correlation(self, beta: Beta, t: Lag, s: Lag) -> Float[Array, ""]:
        near = jnp.exp(abs(t - s) * jnp.log(beta[0]) / 2)
        return (3 * near - near**3) / 2
