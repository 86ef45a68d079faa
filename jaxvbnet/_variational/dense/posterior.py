"""`q(w, σ)` under priors `w = R x` with a white `x`, where the system is `I + positive`."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.linalg import cholesky, half_log_det, inverse_factor, solve_lower
from jaxvbnet._numerics.loops import active_first, at_fitting_size, padded
from jaxvbnet._types import Scalar
from jaxvbnet._variational.damping import link_by_link
from jaxvbnet._variational.regression import Regression

Roots = Float[Array, "link block lag lag"]  # zero for absent links
Directions = Float[Array, "link direction block lag lag"]  # directions in which the prior precision of `x` can move


class DensePosterior(eqx.Module):
    mean: Float[Array, "link block lag"]  # μ̃
    covariance: Float[Array, "link block lag lag"]  # the diagonal blocks of Σ̃
    noise_rate: Scalar  # b_σ
    half_log_det: Scalar  # −½ log |Σ̃|
    information: Float[
        Array, "link direction link direction"
    ]  # Zᵀ (I − Σ̃) Z, where a column of Z is a direction times μ̃


def posterior(
    regression: Regression, active: Bool[Array, " link"], roots: Roots, directions: Directions
) -> DensePosterior:
    links, blocks, lags, _ = roots.shape
    order, place = active_first(active)

    def solve(size: int) -> tuple[Array, ...]:
        system, cross = whitened_system(regression, order[:size], roots)
        upper = jax.vmap(inverse_factor)(system)
        inverse = upper.reshape(blocks, size, lags, -1)
        projected = jnp.einsum("eitc,eit->ec", inverse, cross)
        mean = jnp.einsum("eitc,ec->iet", inverse, projected)
        probes = jnp.einsum("iwets,ies->iwet", directions[order[:size]], mean)
        probed = jnp.einsum("eitc,iwet->iwec", inverse, probes)
        diagonal = link_by_link(jnp.einsum("iwet,ivet->iwv", probes, probes))
        missing = links - size
        return (
            padded(mean, 0, missing, 0, 0),
            padded((inverse @ inverse.mT).swapaxes(0, 1), 0, missing, 0, 0, 0),
            padded(diagonal - jnp.einsum("iwec,jvec->iwjv", probed, probed), 0, missing, 0, missing, 0),
            jnp.sum(projected**2),
            half_log_det(upper),
        )

    mean, covariance, information, explained, half = at_fitting_size(solve, active.sum(), links, ratio=1.5)
    covariance = jnp.where(active[:, None, None, None], covariance[place], jnp.eye(lags)[None, None])
    noise_rate = regression.noise_rate(regression.sum_of_squares - explained)
    return DensePosterior(mean[place], covariance, noise_rate, half, information[place][:, :, place])


def evidence_terms(regression: Regression, active: Bool[Array, " link"], roots: Roots) -> tuple[Scalar, Scalar]:
    """The `noise_rate` and `half_log_det` of the posterior, at half the cost."""
    order, _ = active_first(active)

    def solve(size: int) -> tuple[Scalar, Scalar]:
        system, cross = whitened_system(regression, order[:size], roots)
        lower = jax.vmap(cholesky)(system)
        projected = jax.vmap(solve_lower)(lower, cross.reshape(len(cross), -1, 1))
        return regression.noise_rate(regression.sum_of_squares - jnp.sum(projected**2)), -half_log_det(lower)

    return at_fitting_size(solve, active.sum(), len(active), ratio=1.5)


def whitened_system(
    regression: Regression, chosen: Int[Array, " a"], roots: Roots
) -> tuple[Float[Array, "block column column"], Float[Array, "block a lag"]]:
    """`I + Rᵀ ΦᵀΦ R`, and `Rᵀ ΦᵀY`."""
    left = roots[chosen].swapaxes(0, 1).mT
    blocks, size, lags, _ = left.shape

    def from_the_left(matrix: Array) -> Array:
        return (left @ matrix.reshape(blocks, size, lags, -1)).reshape(blocks, size * lags, -1)

    system = from_the_left(from_the_left(regression.products(chosen)).mT) + jnp.eye(size * lags)[None]
    return system, jnp.einsum("eits,ies->eit", left, regression.cross[chosen])
