"""The screen: rough Bayes factors of every source for a block of targets, from one matrix product.

The lags are applied to the targets' residuals, backwards, and not to the sources. So the large factor of the product
is the data themselves, and nothing of the size `sources × lags × samples` is ever held.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxvbnet._model.kernels.shapes import SHAPES, Shape, decaying, ringing
from jaxvbnet._types import Leaf

Covariances = Float[np.ndarray, "block source lag lag"]  # the inner products of each source's own lags
Used = Bool[np.ndarray, "block lag"]

RANK = 3
_ENERGY, _DETECTABLE = 0.03, 20.0  # a response's energy over the noise is the first, plus the second over the rows


class FilterBank(eqx.Module):
    """The responses that a screen looks for: a few *kinds*, each of rank three, as each source would show them."""

    filters: Float[Leaf, "block lag filter"]
    whitening: Float[Leaf, "block source filter kind rank"]  # turns the filtered products into independent scores
    log_base: Float[Leaf, "source kind"]  # a kind's log prior weight, and its log Bayes factor at scores of zero


def log_factors(
    series: Float[Array, "chunk block source row"], bank: FilterBank, residuals: Float[Array, "block padded target"]
) -> Float[Array, "target source"]:
    """Of each source's likeliest kind of response. The residuals have unit variance, and end with `lag` zeros."""
    chunks, blocks, sources, rows = series.shape
    (_, lags, filters), targets = bank.filters.shape, residuals.shape[2]

    def product(chunk: Array) -> Float[Array, "block source column"]:
        later = chunk * rows + np.arange(rows)[:, None] + np.arange(1, lags + 1)
        filtered = jnp.einsum("erti,etf->erif", jnp.take(residuals, later, axis=1, mode="clip"), bank.filters)
        return series[chunk] @ filtered.reshape(blocks, rows, -1)

    products = lax.fori_loop(1, chunks, lambda chunk, total: total + product(chunk), product(jnp.array(0)))
    whitening = bank.whitening.reshape(blocks, sources, filters, -1)
    scores = (products.reshape(blocks, sources, targets, filters) @ whitening).reshape(
        blocks, sources, targets, -1, RANK
    )
    return jnp.max(jnp.sum(scores**2, (0, 4)) / 2 + bank.log_base[:, None], axis=2).T


def quick_bank(covariances: Covariances, used: Used, rows: int) -> FilterBank:
    """Only the prior's three leading eigenvectors."""
    filters = _root(_typical(covariances.shape[-1]))
    return _bank(filters, np.eye(RANK)[None], np.zeros(1), covariances, used, rows)


def thorough_bank(covariances: Covariances, used: Used, rows: int) -> FilterBank:
    """Also slow responses, ringing ones, and those at any three neighbouring lags."""
    lags = covariances.shape[-1]
    slow = [Shape(kernel, 0.8, delay=0, weight=1.0).covariance(lags) for kernel in (decaying, ringing)]
    delayed = [np.eye(lags, RANK, -first) / np.sqrt(RANK) for first in range(0, lags, RANK)]
    weights = [0.7, 0.1, 0.05, *[0.15 / len(delayed)] * len(delayed)]
    roots = np.array([*map(_root, [_typical(lags), *slow]), *delayed])
    return _bank(np.eye(lags), roots, np.log(weights), covariances, used, rows)


def _bank(
    filters: Float[np.ndarray, "lag filter"],
    roots: Float[np.ndarray, "kind filter rank"],
    log_weights: Float[np.ndarray, " kind"],
    covariances: Covariances,
    used: Used,
    rows: int,
) -> FilterBank:
    roots = roots * np.sqrt(_ENERGY + _DETECTABLE / rows)
    in_lags = filters @ roots
    factors = np.linalg.cholesky(np.eye(RANK) + in_lags.mT @ covariances[:, :, None] @ in_lags)
    whitening = (roots @ np.linalg.inv(factors).mT).swapaxes(2, 3)
    log_base = log_weights - np.log(np.diagonal(factors, axis1=3, axis2=4)).sum((0, 3))
    parts = filters * used[:, :, None], whitening, log_base
    return FilterBank(*(np.ascontiguousarray(part, np.float32) for part in parts))


def _typical(lags: int) -> Float[np.ndarray, "lag lag"]:
    return np.average([shape.covariance(lags) for shape in SHAPES], axis=0, weights=[shape.weight for shape in SHAPES])


def _root(covariance: Float[np.ndarray, "lag lag"]) -> Float[np.ndarray, "lag rank"]:
    variances, axes = np.linalg.eigh(covariance)
    leading = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :RANK]
    return np.pad(leading, [(0, 0), (0, RANK - leading.shape[1])])
