"""The posterior covariance of a node's responses. The fits keep only its diagonal."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._numerics.linalg import eigh, inverse_factor
from jaxvbnet._numerics.loops import batch_max
from jaxvbnet._variational.dense.posterior import whitened_system
from jaxvbnet._variational.fitter import Fitter, Structure
from jaxvbnet._variational.regression import Regression


def covariance_root(fitter: Fitter, regression: Regression, structure: Structure) -> Float[Array, "block row row"]:
    """`S`, where `S Sᵀ = (ΦᵀΦ + λ K⁻¹)⁻¹` at the fitted λ and β, for responses by lag. Zero for absent links."""
    links, blocks, lags = regression.cross.shape
    roots = jax.vmap(lambda logits: fitter.prior_root(regression, logits.astype(float)))(structure.logits)
    roots = jnp.where(
        structure.active[:, None, None, None],
        roots * jnp.exp(-structure.log_scale.astype(float) / 2)[:, None, None, None],
        0,
    )
    system, _ = whitened_system(regression, jnp.arange(links), roots)
    inverse = jax.vmap(_inverse_root)(system).reshape(blocks, links, lags, -1)
    return ((fitter.basis(lags) @ roots).swapaxes(0, 1) @ inverse).reshape(system.shape)


def _inverse_root(system: Float[Array, "row row"]) -> Float[Array, "row row"]:
    """No eigenvalue is below one, but rounding can put it there when there is almost no noise."""
    upper = inverse_factor(system)
    failed = jnp.isnan(upper[0, 0])

    def by_eigenvalues() -> Float[Array, "row row"]:
        values, vectors = eigh(system)
        return jnp.where(failed, vectors / jnp.sqrt(1 + jnp.abs(values - 1))[None], upper)

    return lax.cond(batch_max(failed), by_eigenvalues, lambda: upper)
