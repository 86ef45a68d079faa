"""The Bayes factor for adding one link to a structure, with its size and decay integrated out."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._topology.prior import LinkPrior, reweighted
from jaxvbnet._variational.linalg import active_first, cholesky, one_by_one, where_needed
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.types import Leaf, Scalar

# g is a response's expected energy over the variance of the noise. JAX would remember an array's first precision.
_LOG_GAINS = tuple(map(float, range(-10, 22)))
_CLOSE_LOOKS, _FEW_LAGS, _FEW_LINKS = 3, 12, 20
_ROUGH_ENERGY, _ROUGH_LOG_WEIGHT = 0.01, -0.75  # they make the rough factor of a weak link about the exact one


class Links(NamedTuple):
    """A set of links, each with one of the prior's shapes and a gain. A tuple is far quicker to make than a module."""

    active: Bool[Leaf, " link"]
    shape: Int[Leaf, " link"]
    log_gain: Float[Leaf, " link"]


class Evidence(eqx.Module):
    """What each link would bring to a structure. Meaningless for links that were not wanted."""

    log_factor: Float[Array, " link"]
    shape: Int[Array, " link"]  # the most probable shape and gain
    log_gain: Float[Array, " link"]
    log_factor_at_mode: Float[Array, " link"]  # with these fixed instead of integrated out
    exact: Bool[Array, " link"]  # the others have only a rough `log_factor`
    baseline: Scalar  # log p(Y | structure), up to a constant


class _Remainder(eqx.Module):
    """Inner products under `C⁻¹`, where `C` is the covariance of `Y` under a structure."""

    gram: Float[Array, "link block lag lag"]  # S
    cross: Float[Array, "link block lag"]  # z
    energy: Scalar  # r
    half_log_det: Scalar  # ½ log |C|


def link_evidence(
    regression: Regression, prior: LinkPrior, present: Links, priority: Float[Array, " link"]
) -> Evidence:
    """Score links against those `present`, whose own shapes and gains are held fixed.

    With many lags or links, a rough factor ranks the links first, and only the best few get the exact one. `priority`
    is added for that ranking: −∞ for a link that is not wanted, and +∞ for one that must be exact.
    """
    rest, (links, _, lags) = _remainder(regression, prior, present), regression.cross.shape
    if links <= _CLOSE_LOOKS or (lags <= _FEW_LAGS and links <= _FEW_LINKS):
        return _exact(regression, prior, rest, priority > -jnp.inf)
    rough = _rough_log_factors(regression, prior, rest, priority > -jnp.inf)
    best = jnp.argsort(-(rough + priority))[:_CLOSE_LOOKS]
    few = _exact(
        regression,
        reweighted(prior, jnp.take(prior.log_weights, best, axis=0, mode="clip")),
        _Remainder(rest.gram[best], rest.cross[best], rest.energy, rest.half_log_det),
        priority[best] > -jnp.inf,
    )
    place = jnp.arange(links)[:, None] == best[None]
    exact, place = place.any(axis=1), place.argmax(axis=1)
    log_factor = jnp.where(exact, few.log_factor[place], rough)
    at_mode = few.shape[place], few.log_gain[place], few.log_factor_at_mode[place]
    return Evidence(log_factor, *at_mode, exact, few.baseline)


def _rough_log_factors(
    regression: Regression, prior: LinkPrior, rest: _Remainder, wanted: Bool[Array, " link"]
) -> Float[Array, " link"]:
    """Under one Gaussian prior, with the mean covariance of the shapes and a small size."""
    rate, lags = regression.noise_rate(rest.energy), rest.cross.shape[-1]
    log_gain = jnp.log(_ROUGH_ENERGY * regression.noise_shape / rate)
    # The last pivot of [[S + G⁻¹, z], [zᵀ, c]] is c less what the link explains, and that is at most 2 · rate.
    top = jnp.concatenate([rest.gram + jnp.exp(-log_gain) * prior.mean_precision[None], rest.cross[..., None]], axis=3)
    corner = jnp.broadcast_to(4 * rate, (*rest.cross.shape[:2], 1))
    bordered = jnp.concatenate([top, jnp.concatenate([rest.cross, corner], axis=2)[:, :, None]], axis=2)
    pivots = where_needed(wanted, partial(one_by_one, lambda matrix: jnp.diagonal(cholesky(matrix))), bordered)
    explained = jnp.sum(4 * rate - pivots[..., -1] ** 2, axis=1)
    half_log_det = jnp.log(pivots[..., :-1]).sum((1, 2)) + (lags * log_gain - prior.mean_log_det).sum() / 2
    factors = -half_log_det - regression.noise_shape * jnp.log(regression.noise_rate(rest.energy - explained) / rate)
    return jnp.where(jnp.isfinite(factors), factors + _ROUGH_LOG_WEIGHT, 0)  # else the prior odds rank it


def _exact(regression: Regression, prior: LinkPrior, rest: _Remainder, wanted: Bool[Array, " link"]) -> Evidence:
    groups = [_over_gains(rest, roots, wanted) for roots in prior.roots_by_rank]
    log_det, explained = (jnp.concatenate(parts, axis=1) for parts in zip(*groups, strict=True))

    noise_shape = regression.noise_shape
    log_rate = jnp.log(regression.noise_rate(rest.energy))
    log_new_rate = jnp.log(regression.noise_rate(rest.energy - explained))
    log_factors = -log_det / 2 - noise_shape * (log_new_rate - log_rate)
    log_gains = jnp.array(_LOG_GAINS)
    log_cell = np.log(_LOG_GAINS[1] - _LOG_GAINS[0])
    log_prior = prior.log_density(log_gains + log_new_rate - jnp.log(noise_shape)) + log_cell

    log_factors, log_joint = (x.reshape(len(x), -1) for x in (log_factors, log_factors + log_prior))
    mode = jnp.argmax(log_joint, axis=1)
    return Evidence(
        jax.nn.logsumexp(log_joint, axis=1),
        mode // len(_LOG_GAINS),
        log_gains[mode % len(_LOG_GAINS)],
        jnp.take_along_axis(log_factors, mode[:, None], axis=1)[:, 0],
        wanted,
        -rest.half_log_det - noise_shape * log_rate,
    )


def _remainder(regression: Regression, prior: LinkPrior, present: Links) -> _Remainder:
    """A Cholesky factorisation, one present link at a time, so that the work follows their number."""
    links, blocks, lags = regression.cross.shape
    order, _ = active_first(present.active)
    gram, cross = regression.gram.reshape(blocks, links, lags, -1), regression.cross.swapaxes(0, 1)
    Rows = Float[Array, "block lag column"]  # of the factor; the columns are all links' lags, and then Y
    Factor = Float[Array, "link block lag column"]

    def eliminate(place: Int[Array, ""], carry: tuple[Factor, _Remainder]) -> tuple[Factor, _Remainder]:
        (earlier, rest), link = carry, order[place]

        def own_columns(rows: Rows) -> Float[Array, "block lag lag"]:
            return lax.dynamic_slice_in_dim(rows, link * lags, lags, axis=2)

        rows = jnp.concatenate([gram[:, link], cross[:, link, :, None]], axis=2)
        rows = lax.fori_loop(0, place, lambda k, rows: rows - own_columns(earlier[k]).mT @ earlier[k], rows)
        root = jnp.exp(present.log_gain[link] / 2) * prior.roots[present.shape[link]]
        factor = one_by_one(cholesky, root.mT @ own_columns(rows) @ root + jnp.eye(lags)[None])
        rows = one_by_one(partial(lax.linalg.triangular_solve, left_side=True, lower=True), factor, root.mT) @ rows
        sources, target = rows[..., :-1].reshape(blocks, lags, links, lags), rows[..., -1]
        return earlier.at[place].set(rows), _Remainder(
            rest.gram - jnp.einsum("ecit,ecis->iets", sources, sources),
            rest.cross - jnp.einsum("ecit,ec->iet", sources, target),
            rest.energy - jnp.sum(target**2),
            rest.half_log_det + jnp.sum(jnp.log(jnp.diagonal(factor, axis1=1, axis2=2))),
        )

    own = regression.gram[:, np.arange(links), :, np.arange(links), :]
    whole = _Remainder(own, regression.cross, regression.energy, jnp.zeros_like(regression.energy))
    return lax.fori_loop(
        0, present.active.sum(), eliminate, (jnp.zeros((links, blocks, lags, links * lags + 1)), whole)
    )[1]


def _over_gains(
    rest: _Remainder, roots: Float[Array, "shape block lag rank"], wanted: Bool[Array, " link"]
) -> tuple[Float[Array, "link shape gain"], Float[Array, "link shape gain"]]:
    """`log |I + G S|` and `zᵀ (G⁻¹ + S)⁻¹ z` for `G = g R Rᵀ`, each root `R` and every `g` of the grid.

    Making `[[0, zᵀ], [z, S]]` tridiagonal turns `z` into the first axis. Both values then follow from
    one O(T) recurrence for each `g`, at a fraction of the cost of an eigendecomposition.
    """
    cross = jnp.einsum("ketp,iet->ikep", roots, rest.cross)
    gram = jnp.einsum("ketp,kesq,iets->ikepq", roots, roots, rest.gram, optimize=[(0, 2), (0, 1)])
    lower = jnp.concatenate([cross[..., None], gram], axis=-1)
    bordered = jnp.concatenate([jnp.zeros_like(lower[..., :1, :]), lower], axis=-2)
    reduce = partial(one_by_one, lambda matrix: lax.linalg.tridiagonal(matrix)[1:3])
    bands = where_needed(wanted, reduce, lax.collapse(bordered, 1, 3))
    diagonal, beside = (band.reshape(*cross.shape[:-1], -1) for band in bands)
    gains, large = np.exp(_LOG_GAINS).reshape(1, 1, 1, -1), float(jnp.finfo(cross.dtype).max) ** (1 / 3)

    # The determinant is a running product, with its overflows counted: a logarithm of each pivot costs more.
    def eliminate(carry: tuple[Array, ...], entries: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        (product, overflows, explained), (on, off) = carry, entries
        pivot = jnp.maximum(1 + gains * (on - explained), 1)
        full = product > large
        product = jnp.where(full, product * (1 / large), product) * pivot
        return (product, overflows + full, gains * off**2 / pivot), None

    zeros = jnp.zeros((*cross.shape[:-1], gains.size))
    start: tuple[Array, ...] = zeros + 1, zeros, zeros
    entries = jnp.moveaxis(diagonal[..., 1:], -1, 0)[..., None], jnp.moveaxis(beside, -1, 0)[..., None]
    (product, overflows, explained), _ = lax.scan(eliminate, start, entries, reverse=True)
    return jnp.sum(jnp.log(product) + np.log(large) * overflows, 2), explained.sum(2)
