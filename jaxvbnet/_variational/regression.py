"""One target's regression, reduced to inner products, and its priors."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._kernels.base import Kernel
from jaxvbnet._variational.types import Leaf, Scalar


class Gamma(eqx.Module):
    """A Gamma prior. The default is the paper's."""

    shape: float = 1e-3
    rate: float = 1e-3


class Regression(eqx.Module):
    """`Y_e = Φ_e v_e + noise` in the kernel's basis. Nothing here grows with the number of samples.

    A *block* `e` is a set of experiments that share their impulse responses. A *channel* is a node or
    an input. A *link* is a channel offered to this target; `gram` is the same for all targets.
    """

    gram: Float[Leaf, "block channel lag channel lag"]  # ΦᵀΦ, zero past a block's own lags
    cross: Float[Leaf, "link block lag"]  # ΦᵀY
    energy: Float[Leaf, ""]  # YᵀY
    rows: Float[Leaf, ""]
    lags: Int[Leaf, " block"]
    channels: Int[Leaf, " link"]
    kernel: Kernel
    noise_prior: Gamma = Gamma()  # on the noise precision σ
    scale_prior: Gamma = Gamma()  # on each link's λ

    @property
    def used(self) -> Bool[Array, "block lag"]:
        return self._lag <= self.lags[:, None]

    @property
    def noise_shape(self) -> Scalar:
        """`a_σ`."""
        return self.noise_prior.shape + self.rows / 2

    @property
    def scale_shape(self) -> Scalar:
        """`a_λ`."""
        return self.scale_prior.shape + self.lags.sum() / 2

    def noise_rate(self, residual: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """`b_σ`, given `YᵀC⁻¹Y`, which rounding can push below zero on noiseless data."""
        return self.noise_prior.rate + jnp.maximum(residual, 0) / 2

    def log_weights(self, logit: Float[Array, "*batch"]) -> Float[Array, "*batch block lag"]:
        """The kernel's `log W`, and zero past a block's own lags."""
        everywhere = self.kernel.log_weights(logit[..., None, None], self._lag, self.lags[:, None])
        return jnp.where(self.used, everywhere, 0)

    def products(self, left: Int[Array, " a"], right: Int[Array, " b"]) -> Float[Array, "block a lag b lag"]:
        """The part of `ΦᵀΦ` between two sets of channels."""
        return jnp.take(jnp.take(self.gram, left, axis=1, mode="clip"), right, axis=3, mode="clip")

    @property
    def basis(self) -> Float[np.ndarray, "lag lag"]:
        return self.kernel.basis(self.cross.shape[-1])

    @property
    def _lag(self) -> Int[Array, "1 lag"]:
        return jnp.arange(1, self.cross.shape[-1] + 1)[None]
