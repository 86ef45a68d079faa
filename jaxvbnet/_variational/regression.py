"""One target's regression, reduced to inner products, and its priors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational.kernels import tc


class Gamma(NamedTuple):
    """A Gamma prior. The default is the paper's."""

    shape: Float[Leaf, ""] = 1e-3
    rate: Float[Leaf, ""] = 1e-3


class Regression(NamedTuple):
    """`Y_e = Φ_e v_e + noise` in the fitter's basis. Nothing here grows with the number of samples.

    A *block* `e` is a set of experiments that share their impulse responses. A *link* is a node or
    an input that is offered to this target.
    """

    gram: Float[Leaf, "block link lag link lag"]  # ΦᵀΦ, zero past a block's own lags
    cross: Float[Leaf, "link block lag"]  # ΦᵀY
    sum_of_squares: Float[Leaf, ""]  # YᵀY
    rows: Float[Leaf, ""]
    lags: Int[Leaf, " block"]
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

    def log_evidence(self, noise_rate: Scalar, half_log_det: Scalar) -> Scalar:
        """`log p(Y)` if the prior precisions were exactly their means."""
        prior, shape = self.noise_prior, self.noise_shape
        constant = prior.shape * jnp.log(prior.rate) - gammaln(prior.shape) + gammaln(shape)
        constant -= self.rows / 2 * jnp.log(2 * jnp.pi)
        return constant - shape * jnp.log(noise_rate) - half_log_det

    def scale_terms(self, log_scale: Float[Array, " link"]) -> Float[Array, " link"]:
        """`T/2 (E[log λ] − log E[λ]) − KL(q(λ) ‖ p(λ))`, in which the digamma functions cancel."""
        prior, shape = self.scale_prior, self.scale_shape
        constant = gammaln(shape) - shape * jnp.log(shape) + shape - gammaln(prior.shape)
        return constant + prior.shape * (jnp.log(prior.rate) + log_scale) - prior.rate * jnp.exp(log_scale)

    def log_weights(self, logit: Float[Array, "*batch"]) -> Float[Array, "*batch block lag"]:
        """The TC kernel's `log W`, and zero past a block's own lags."""
        everywhere = tc.log_weights(logit[..., None, None], self._lag, self.lags[:, None])
        return jnp.where(self.used, everywhere, 0)

    def products(self, links: Int[Array, " a"]) -> Float[Array, "block a lag a lag"]:
        """The part of `ΦᵀΦ` among some of the links."""
        return jnp.take(jnp.take(self.gram, links, axis=1, mode="clip"), links, axis=3, mode="clip")

    def by_link(self, links: int) -> "Regression":
        """From one in which each term is a link: a link's terms lie side by side, as if they were further lags."""
        _, blocks, lags = self.cross.shape
        cross = self.cross.reshape(links, -1, blocks, lags).swapaxes(1, 2).reshape(links, blocks, -1)
        return self._replace(gram=self.gram.reshape(blocks, *(links, cross.shape[2]) * 2), cross=cross)

    def on(self, links: Int[Array, " a"]) -> "Regression":
        return self._replace(gram=self.products(links), cross=jnp.take(self.cross, links, axis=0, mode="clip"))

    @property
    def _lag(self) -> Int[Array, "1 lag"]:
        return jnp.arange(1, self.cross.shape[-1] + 1)[None]
