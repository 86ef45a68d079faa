"""The Bayes factor for adding one link to a structure, with its size and decay integrated out."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy.special import logit

from jaxvbnet._topology.backward import Structure
from jaxvbnet._variational.linalg import active_first, at_fitting_size, one_by_one
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.types import Scalar

_LOGITS = logit(np.array([0.01, 0.1, 0.3, 0.55, 0.8]))
_LOG_GAINS = np.arange(-10.0, 22.0)  # g: the prior variance of the lag-1 coefficient over that of the noise


class LinkPrior(eqx.Module):
    """On standardised channels, the log of the lag-1 coefficient's variance is logistic."""

    coefficient: float = 0.4  # the median of its standard deviation
    spread: float = 1.0

    def log_density(self, log_variance: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        z = (log_variance - 2 * jnp.log(self.coefficient)) / self.spread
        return jax.scipy.stats.logistic.logpdf(z) - jnp.log(self.spread)


class Evidence(eqx.Module):
    """What each link would bring to a structure. Meaningless for links that are already in it."""

    log_factor: Float[Array, " link"]
    log_scale: Float[Array, " link"]  # the most probable λ and β on the grid
    logit: Float[Array, " link"]
    log_factor_at_mode: Float[Array, " link"]  # with these fixed instead of integrated out
    baseline: Scalar  # log p(Y | structure), up to a constant


class _Remainder(eqx.Module):
    """Inner products under `C⁻¹`, where `C` is the covariance of `Y` under a structure."""

    gram: Float[Array, "link block lag lag"]  # S
    cross: Float[Array, "link block lag"]  # z
    energy: Scalar  # r
    half_log_det: Scalar  # ½ log |C|


def link_evidence(regression: Regression, prior: LinkPrior, structure: Structure) -> Evidence:
    """Score every link against `structure`, whose own priors are held fixed."""
    rest = _remainder(regression, structure)
    variance = jnp.where(regression.used, jnp.exp(-regression.log_weights(jnp.asarray(_LOGITS))), 0)
    first_lag = variance[:, 0] @ regression.basis[0] ** 2
    log_det, explained = _over_gains(rest, jnp.sqrt(variance / first_lag[:, None, None]))

    shape = regression.noise_shape
    log_rate = jnp.log(regression.noise_rate(rest.energy))
    log_new_rate = jnp.log(regression.noise_rate(rest.energy - explained))
    log_factors = -log_det / 2 - shape * (log_new_rate - log_rate)
    log_cell = np.log((_LOG_GAINS[1] - _LOG_GAINS[0]) / len(_LOGITS))
    log_prior = prior.log_density(_LOG_GAINS + log_new_rate - jnp.log(shape)) + log_cell

    log_factors, log_joint = (x.reshape(len(x), -1) for x in (log_factors, log_factors + log_prior))
    mode = jnp.argmax(log_joint, axis=1)
    log_scales = jnp.log(first_lag)[:, None] - _LOG_GAINS
    return Evidence(
        jax.nn.logsumexp(log_joint, axis=1),
        log_scales.ravel()[mode],
        jnp.asarray(np.repeat(_LOGITS, len(_LOG_GAINS)))[mode],
        jnp.take_along_axis(log_factors, mode[:, None], axis=1)[:, 0],
        -rest.half_log_det - shape * log_rate,
    )


def _remainder(regression: Regression, structure: Structure) -> _Remainder:
    links, blocks, lags = regression.cross.shape
    order, _ = active_first(structure.active)
    log_precision = structure.log_scale[:, None, None] + regression.log_weights(structure.logit)
    sd = jnp.where(structure.active[:, None, None], jnp.exp(-log_precision / 2), 0)[order]
    channels, cross = regression.channels[order], regression.cross[order]

    def explain(size: int) -> tuple[Array, Array, Array, Array]:
        factor = regression.whitened_factor(channels[:size], sd[:size])
        products = regression.products(regression.channels, channels[:size]).reshape(blocks, links * lags, -1)
        with_target = jnp.concatenate([products, cross[:size].swapaxes(0, 1).reshape(blocks, 1, -1)], axis=1)
        scaled = with_target * sd[:size].swapaxes(0, 1).reshape(blocks, 1, -1)
        solved = one_by_one(partial(lax.linalg.triangular_solve, lower=True, transpose_a=True), factor, scaled)
        sources, target = solved[:, :-1].reshape(blocks, links, lags, -1), solved[:, -1]
        return (
            jnp.einsum("eitc,eisc->iets", sources, sources),
            jnp.einsum("eitc,ec->iet", sources, target),
            jnp.sum(target**2),
            jnp.sum(jnp.log(jnp.diagonal(factor, axis1=1, axis2=2))),
        )

    gram, explained_cross, energy, half_log_det = at_fitting_size(explain, structure.active.sum(), links, ratio=2.0)
    own = regression.gram[:, regression.channels, :, regression.channels, :]
    return _Remainder(own - gram, regression.cross - explained_cross, regression.energy - energy, half_log_det)


def _over_gains(
    rest: _Remainder, sd: Float[Array, "decay block lag"]
) -> tuple[Float[Array, "link decay gain"], Float[Array, "link decay gain"]]:
    """`log |I + G S|` and `zᵀ (G⁻¹ + S)⁻¹ z` for `G = g · diag(sd²)` and every `g` of the grid.

    Making `[[0, zᵀ], [z, S]]` tridiagonal turns `z` into the first axis. Both values then follow from
    one O(T) recurrence for each `g`, at a fraction of the cost of an eigendecomposition.
    """
    cross = rest.cross[:, None] * sd[None]
    gram = rest.gram[:, None] * sd[None, :, :, :, None] * sd[None, :, :, None, :]
    lower = jnp.concatenate([cross[..., None], gram], axis=-1)
    bordered = jnp.concatenate([jnp.zeros_like(lower[..., :1, :]), lower], axis=-2)
    bands = one_by_one(lambda matrix: lax.linalg.tridiagonal(matrix)[1:3], lax.collapse(bordered, 0, 3))
    diagonal, beside = (band.reshape(*cross.shape[:-1], -1) for band in bands)
    gains = np.exp(_LOG_GAINS).reshape(1, 1, 1, -1)

    # The determinant is kept as mantissa and exponent: a logarithm of each pivot would cost ten times more.
    def eliminate(carry: tuple[Array, ...], entries: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        (mantissa, exponent, explained), (on, off) = carry, entries
        pivot = jnp.maximum(1 + gains * (on - explained), 1)
        mantissa, carried = jnp.frexp(mantissa * pivot)
        return (mantissa, exponent + carried, gains * off**2 / pivot), None

    zeros = jnp.zeros((*cross.shape[:-1], gains.size))
    start: tuple[Array, ...] = zeros + 1, zeros.astype(jnp.int32), zeros
    entries = jnp.moveaxis(diagonal[..., 1:], -1, 0)[..., None], jnp.moveaxis(beside, -1, 0)[..., None]
    (mantissa, exponent, explained), _ = lax.scan(eliminate, start, entries, reverse=True)
    return jnp.sum(jnp.log(mantissa) + np.log(2) * exponent, 2), explained.sum(2)
