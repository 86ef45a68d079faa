"""The screen: rough Bayes factors of every source for a block of targets, from one matrix product.

The lags are applied to the targets' residuals, backwards, and not to the sources. So the large factor of the product
is the data themselves, and nothing of the size `sources × lags × samples` is ever held.
"""

from collections.abc import Callable
from functools import cache, reduce

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._diagnostics.sums.equations import Equations
from jaxvbnet._diagnostics.sums.rows import Rows, row_sums
from jaxvbnet._model.shapes import SHAPES, Shape, decaying, ringing
from jaxvbnet._types import Leaf

Covariances = Float[np.ndarray, "block source lag lag"]  # the inner products of each source's own lags
Used = Bool[np.ndarray, "block lag"]
Series = Float[Array, "chunk block source row"]
Residuals = Float[Array, "block padded target"]  # of unit variance; they end with `lag` zeros
Pick = Callable[[Array, int], Array]  # takes some of the sources, which lie along that axis

RANK = 3
FOLDS = 3  # lags that share a filter of the folded screen; each keeps 1/√3 of its signal-to-noise ratio
_ENERGY, _DETECTABLE = 0.03, 20.0  # a response's energy over the noise is the first, plus the second over the rows
_TILE = 1024  # sources whose products stay in the cache


class FilterBank(eqx.Module):
    """The responses that a screen looks for: a few *kinds*, each of rank three, as each source would show them."""

    filters: Float[Leaf, "block lag filter"]
    mixing: Float[Leaf, "mixed filter"] | None  # None if each kind has filters of its own
    whitening: Float[Leaf, "block source kind rank rank"]  # lower triangular; makes a kind's products independent
    log_base: Float[Leaf, "source kind"]  # a kind's log prior weight, and its log Bayes factor at scores of zero


def residuals(
    series: Series,
    equations: Equations,
    weights: Float[Array, "#target place"],
    rows: Rows,
    counts: Float[Array, " target"],
) -> Residuals:
    """Weighted, centred within each experiment, and scaled so that their squares add up to `counts`."""
    blocks, lags = equations.responses.shape[2:]

    def values_of(columns: Int[Array, " target"]) -> Float[Array, "target block padded"]:
        values = jnp.take(series, columns, axis=2, mode="clip").transpose(2, 1, 0, 3).reshape(len(columns), blocks, -1)
        return jnp.pad(values, [(0, 0), (0, 0), (lags, 0)])

    errors = equations.errors(values_of)
    errors = weights * (errors - rows.spread(rows.means(errors, weights)))
    squares = row_sums(errors**2)
    errors *= jnp.sqrt(jnp.where(squares > 0, counts / squares, 0))[:, None]
    return jnp.pad(errors.T.reshape(blocks, -1, len(errors)), [(0, 0), (0, lags), (0, 0)])


def log_factors(series: Series, bank: FilterBank, residuals: Residuals) -> Float[Array, "target source"]:
    """Of each source's likeliest kind of response."""
    sources, scored = series.shape[2], _scorer(series, bank, residuals)
    if sources <= _TILE:
        return scored(lambda array, _: array)
    tiles = -(-sources // _TILE)
    width = -(-sources // tiles)

    def with_tile(tile: Array, factors: Array) -> Array:  # the last one is moved back to fit
        of_tile = scored(lambda array, axis: lax.dynamic_slice_in_dim(array, tile * width, width, axis))
        return lax.dynamic_update_slice_in_dim(factors, of_tile, tile * width, 1)

    return lax.fori_loop(0, tiles, with_tile, jnp.zeros((residuals.shape[2], sources), series.dtype))


def listed_log_factors(
    series: Series, bank: FilterBank, residuals: Residuals, sources: Int[Array, "target listed"]
) -> Float[Array, "target listed"]:
    """The same for each target's own list of sources."""

    def of_target(arrays: tuple[Array, Array]) -> Array:
        scored = _scorer(series, bank, arrays[0][..., None])
        return scored(lambda array, axis: jnp.take(array, arrays[1], axis, mode="clip"))[0]

    return lax.map(of_target, (jnp.moveaxis(residuals, 2, 0), sources))


def _scorer(series: Series, bank: FilterBank, residuals: Residuals) -> Callable[[Pick], Float[Array, "target picked"]]:
    """The targets come last in every step, so that the sums over them vectorise."""
    (chunks, blocks, _, rows), lags, targets = series.shape, bank.filters.shape[1], residuals.shape[2]

    def filtered(chunk: Array | int) -> Float[Array, "block row column"]:
        later = jnp.take(residuals, chunk * rows + np.arange(rows)[:, None] + np.arange(1, lags + 1), 1, mode="clip")
        return jnp.einsum("erti,etf->erfi", later, bank.filters).reshape(blocks, rows, -1)

    first = filtered(0)

    def scored(pick: Pick) -> Float[Array, "target picked"]:
        def with_chunk(chunk: Array, total: Array) -> Array:
            return total + pick(series[chunk], 1) @ filtered(chunk)

        products = pick(series[0], 1) @ first
        products = lax.fori_loop(1, chunks, with_chunk, products) if chunks > 1 else products
        products = jnp.moveaxis(products.reshape(*products.shape[:2], -1, targets), 2, 0)
        products = products if bank.mixing is None else jnp.tensordot(bank.mixing, products, 1)
        whitening, log_base = pick(jnp.asarray(bank.whitening), 1), pick(jnp.asarray(bank.log_base), 0)

        def log_factor(kind: int) -> Float[Array, "picked target"]:
            of_kind, weights = products[RANK * kind : RANK * (kind + 1)], whitening[:, :, kind, :, :, None]
            scores = (sum(weights[:, :, row, j] * of_kind[j] for j in range(row + 1)) for row in range(RANK))
            return jnp.sum(sum(score**2 for score in scores), axis=0) / 2 + log_base[:, kind, None]

        return lax.optimization_barrier(reduce(jnp.maximum, map(log_factor, range(log_base.shape[1])))).T

    return scored


def quick_bank(covariances: Covariances, used: Used, rows: int) -> FilterBank:
    """Only the prior's three leading eigenvectors."""
    return _bank(_root(_typical(covariances.shape[-1]))[None], np.zeros(1), covariances, used, rows)


def thorough_bank(covariances: Covariances, used: Used, rows: int) -> FilterBank:
    """Also slow responses, ringing ones, and those at any three neighbouring lags."""
    lags = covariances.shape[-1]
    slow = [Shape(kernel, 0.8, delay=0, weight=1.0).covariance(lags) for kernel in (decaying, ringing)]
    delayed = _delayed(lags)
    weights = [0.7, 0.1, 0.05, *[0.15 / len(delayed)] * len(delayed)]
    roots = np.array([*map(_root, [_typical(lags), *slow]), *delayed])
    return _bank(roots, np.log(weights), covariances, used, rows)


def folded_bank(covariances: Covariances, used: Used, rows: int) -> FilterBank:
    """The quick one, and the later lags with those far apart added up. It says where the thorough one should look."""
    lags = covariances.shape[-1]
    delayed = _delayed(lags)[1:]
    kinds = -(-len(delayed) // FOLDS)
    roots = np.array([_root(_typical(lags)), *(delayed[kind::kinds].sum(axis=0) for kind in range(kinds))])
    roots[1:] /= np.sqrt(FOLDS)
    return _bank(roots, np.full(len(roots), -np.log(len(roots))), covariances, used, rows)


def _bank(
    roots: Float[np.ndarray, "kind lag rank"],
    log_weights: Float[np.ndarray, " kind"],
    covariances: Covariances,
    used: Used,
    rows: int,
) -> FilterBank:
    """Its filters are the kinds' roots, or the single lags if those are fewer."""
    roots = roots * np.sqrt(_ENERGY + _DETECTABLE / rows)
    factors = np.linalg.cholesky(np.eye(RANK) + roots.mT @ covariances[:, :, None] @ roots)
    log_base = log_weights - np.log(np.diagonal(factors, axis1=3, axis2=4)).sum((0, 3))
    side_by_side = np.hstack(list(roots))
    lags, columns = side_by_side.shape
    filters, mixing = (np.eye(lags), side_by_side.T) if lags < columns else (side_by_side, None)
    bank = FilterBank(filters * used[:, :, None], mixing, np.linalg.inv(factors), log_base)
    return jax.tree.map(lambda part: np.ascontiguousarray(part, np.float32), bank)


def _delayed(lags: int) -> Float[np.ndarray, "kind lag rank"]:
    return np.array([np.eye(lags, RANK, -first) / np.sqrt(RANK) for first in range(0, lags, RANK)])


@cache
def _typical(lags: int) -> Float[np.ndarray, "lag lag"]:
    return np.average([shape.covariance(lags) for shape in SHAPES], axis=0, weights=[shape.weight for shape in SHAPES])


def _root(covariance: Float[np.ndarray, "lag lag"]) -> Float[np.ndarray, "lag rank"]:
    variances, axes = np.linalg.eigh(covariance)
    leading = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :RANK]
    return np.pad(leading, [(0, 0), (0, RANK - leading.shape[1])])
