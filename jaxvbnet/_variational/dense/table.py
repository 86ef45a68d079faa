"""A link's kernel at a few values of β: all that is needed for its mean precision, and for how that moves with β."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxvbnet._numerics.linalg import inverse_factor
from jaxvbnet._numerics.loops import where_needed
from jaxvbnet._variational.kernels.base import Kernel, correlations, log_variances

_JITTER = 1e-10  # lets a correlation matrix be singular


class Rule(eqx.Module):
    """Points in logit β, for one link or for all. A function's values there give its mean and the slope of that."""

    logits: Float[Array, "*link point parameter"]
    weights: Float[Array, "*link point"]
    slopes: Float[Array, "*link parameter point"]


class Table(eqx.Module):
    """For one link or for all, with λ = 1. A response is `root @ x`, where the prior on `x` is white."""

    root: Float[Array, "*link block lag lag"]  # R, where R Rᵀ = E[K⁻¹]⁻¹
    precisions: Float[Array, "*link point block lag lag"]  # Rᵀ K⁻¹ R, whose mean is the identity
    log_dets: Float[Array, "*link point"]  # their log determinants


def tabulate(kernel: Kernel, used: Bool[Array, "block lag"], active: Bool[Array, " link"], rule: Rule) -> Table:
    """Zero for absent links, which cost nothing."""
    return where_needed(active, partial(_tabulate_link, kernel, used), rule)


def _tabulate_link(kernel: Kernel, used: Bool[Array, "block lag"], rule: Rule) -> Table:
    """Only ratios of standard deviations are formed, so nothing leaves the range of floats."""
    lags = used.shape[1]
    log_sd = jax.vmap(lambda logits: log_variances(kernel, logits, lags))(rule.logits) / 2
    typical = rule.weights @ log_sd
    correlation = jax.vmap(lambda logits: correlations(kernel, logits, lags))(rule.logits)
    factors = jax.vmap(inverse_factor)(correlation + _JITTER * jnp.eye(lags)[None])
    # K⁻¹ = N Nᵀ with an upper triangular N, whose leading columns serve a block with fewer lags.
    upper = jnp.exp(typical[None] - log_sd)[:, :, None] * factors
    upper = upper[:, None] * used[None, :, None, :]
    precisions = upper @ upper.mT
    mean = jnp.tensordot(rule.weights, precisions, 1) + ~used[:, :, None] * jnp.eye(lags)[None]
    root = jax.vmap(inverse_factor)(mean) * used[:, None, :]
    pivots = jnp.diagonal(upper, axis1=2, axis2=3) * jnp.diagonal(root, axis1=1, axis2=2)[None]
    return Table(
        jnp.exp(typical)[None, :, None] * root,
        root.mT[None] @ precisions @ root[None],
        2 * jnp.log(jnp.where(used[None], pivots, 1)).sum((1, 2)),
    )
