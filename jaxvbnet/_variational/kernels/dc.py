"""The diagonal/correlated kernel."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxvbnet._variational.kernels.base import Beta, Kernel, Lag


class DC(Kernel):
    """`K[t, s] = β₁^((t + s) / 2) β₂^|t − s|`: decay and smoothness apart, so responses may be rough or alternate."""

    ranges: ClassVar = ((0.0, 1.0), (-1.0, 1.0))

    def log_variance(self, beta: Beta, t: Lag) -> Float[Array, ""]:
        return t * jnp.log(beta[0])

    def correlation(self, beta: Beta, t: Lag, s: Lag) -> Float[Array, ""]:
        return beta[1] ** abs(t - s)
