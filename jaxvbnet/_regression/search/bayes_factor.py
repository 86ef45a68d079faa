"""The Bayes factor for adding one link to a structure, with its size and shape integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._numerics.linalg import cholesky
from jaxvbnet._numerics.loops import entry, padded, where_needed
from jaxvbnet._regression.search.elimination import SchurComplement
from jaxvbnet._regression.search.tridiagonal import bands_of
from jaxvbnet._variational.regression import Regression

# g is a response's expected energy over the variance of the noise. JAX would remember an array's first precision.
_LOG_GAINS = tuple(map(float, range(-10, 22)))
_ROUGH_ENERGY, _ROUGH_LOG_WEIGHT = 0.01, -0.75  # they make the rough factor of a weak link about the exact one

Grid = Float[Array, "shape gain"]


class BayesFactor(NamedTuple):
    log_factor: Float[Array, "*link"]
    shape: Int[Array, "*link"]  # the most probable shape and gain
    log_gain: Float[Array, "*link"]
    log_factor_at_mode: Float[Array, "*link"]  # with these fixed instead of integrated out


def rough_log_factors(
    regression: Regression, prior: LinkPrior, rest: SchurComplement, wanted: Bool[Array, " link"]
) -> Float[Array, " link"]:
    """Of each link, under one Gaussian prior with the mean covariance of the shapes and a small size."""
    rate, lags = regression.noise_rate(rest.sum_of_squares), rest.cross.shape[-1]
    log_gain = jnp.log(_ROUGH_ENERGY * regression.noise_shape / rate)
    # The last pivot of [[S + G⁻¹, z], [zᵀ, c]] is c less what the link explains, and that is at most 2 · rate.
    top = jnp.concatenate([rest.gram + jnp.exp(-log_gain) * prior.mean_precision[None], rest.cross[..., None]], axis=3)
    corner = jnp.broadcast_to(4 * rate, (*rest.cross.shape[:2], 1))
    bordered = jnp.concatenate([top, jnp.concatenate([rest.cross, corner], axis=2)[:, :, None]], axis=2)
    pivots = where_needed(
        wanted, lambda matrices: jnp.diagonal(jax.vmap(cholesky)(matrices), axis1=1, axis2=2), bordered
    )
    explained = jnp.sum(4 * rate - pivots[..., -1] ** 2, axis=1)
    half_log_det = jnp.log(pivots[..., :-1]).sum((1, 2)) + (lags * log_gain - prior.mean_log_det).sum() / 2
    factors = -half_log_det - regression.noise_shape * jnp.log(
        regression.noise_rate(rest.sum_of_squares - explained) / rate
    )
    return jnp.where(jnp.isfinite(factors), factors + _ROUGH_LOG_WEIGHT, 0)  # else the prior odds rank it


def exact_factor(
    regression: Regression, prior: LinkPrior, log_weights: Float[Array, " shape"], rest: SchurComplement
) -> BayesFactor:
    """For the one link that `rest` holds."""
    bands = [_bands(rest, roots) for roots in prior.roots_by_rank]
    at_full_rank = [padded(band, 0, 0, 0, 0, prior.rank - band.shape[-1]) for band in bands]
    log_det, explained = _over_gains(jnp.concatenate(at_full_rank))

    noise_shape = regression.noise_shape
    log_rate = jnp.log(regression.noise_rate(rest.sum_of_squares))
    log_new_rate = jnp.log(regression.noise_rate(rest.sum_of_squares - explained))
    log_factors = -log_det / 2 - noise_shape * (log_new_rate - log_rate)
    log_gains = jnp.array(_LOG_GAINS)
    log_cell = np.log(_LOG_GAINS[1] - _LOG_GAINS[0])
    log_energies = log_gains[None] + log_new_rate - jnp.log(noise_shape)
    log_joint = jnp.ravel(log_factors + log_weights[:, None] + prior.log_density(log_energies) + log_cell)
    mode = jnp.argmax(log_joint)
    peak = entry(log_joint, mode)
    return BayesFactor(
        peak + jnp.log(jnp.exp(log_joint - peak).sum()),
        mode // len(_LOG_GAINS),
        entry(log_gains, mode % len(_LOG_GAINS)),
        entry(log_factors.ravel(), mode),
    )


def _bands(rest: SchurComplement, roots: Float[Array, "shape block lag rank"]) -> Float[Array, "shape block 2 rank"]:
    """Of `Rᵀ S R` and `Rᵀ z` for each root `R`. They serve as eigenvalues would, at a fraction of the cost."""
    cross = jnp.einsum("ketp,et->kep", roots, rest.cross)
    gram = jnp.einsum("ketp,kesq,ets->kepq", roots, roots, rest.gram, optimize=[(0, 2), (0, 1)])
    return bands_of(lax.collapse(gram, 0, 2), lax.collapse(cross, 0, 2)).reshape(*cross.shape[:2], 2, -1)


def _over_gains(bands: Float[Array, "shape block 2 rank"]) -> tuple[Grid, Grid]:
    """`log |I + G S|` and `zᵀ (G⁻¹ + S)⁻¹ z` for `G = g R Rᵀ`, by one O(T) recurrence for each `g` of the grid."""
    gains, large = np.exp(_LOG_GAINS).reshape(1, 1, -1), float(jnp.finfo(bands.dtype).max) ** (1 / 3)

    # The determinant is a running product, with its overflows counted: a logarithm of each pivot costs more.
    def eliminate(carry: tuple[Array, ...], entries: Array) -> tuple[tuple[Array, ...], None]:
        (product, overflows, explained), (on, squared) = carry, entries
        pivot = jnp.maximum(1 + gains * (on - explained), 1)
        full = product > large
        product = jnp.where(full, product * (1 / large), product) * pivot
        return (product, overflows + full, gains * squared / pivot), None

    zeros = jnp.zeros((*bands.shape[:2], gains.size))
    start: tuple[Array, ...] = zeros + 1, zeros, zeros
    entries = bands.transpose(3, 2, 0, 1)[..., None]
    (product, overflows, explained), _ = lax.scan(eliminate, start, entries, reverse=True)
    return jnp.sum(jnp.log(product) + np.log(large) * overflows, 1), explained.sum(1)
