"""The products of a recording's columns at each distance in time, and from those the Gram matrix of their lags."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.linalg import entry
from jaxvbnet._types import Leaf

ROWS = 256  # of one stretch


class Products(NamedTuple):
    by_distance: Float[Leaf, "distance column column"]  # Σ x(t − distance) x(t)ᵀ


def products(stretch: Float[Array, "column sample"]) -> Products:
    """Over the last `ROWS` samples. Those before them are their past."""
    lags = stretch.shape[1] - ROWS
    window = partial(lax.dynamic_slice_in_dim, stretch, slice_size=ROWS, axis=1, allow_negative_indices=False)
    return Products(jax.vmap(window)(lags - jnp.arange(lags + 1)) @ stretch[:, lags:].T)


class Stretches(NamedTuple):
    """Of one series that holds every channel's experiments end to end. A stretch may reach into its neighbours."""

    series: Float[Leaf, " value"]
    samples: Int[Leaf, ""]  # of a channel
    starts: Int[Leaf, " stretch"]  # in the first channel
    inside: Bool[Leaf, "stretch place"]  # the other places count as zero
    blocks: Bool[Leaf, "stretch block"]


def listed_products(
    stretches: Stretches, columns: Int[Array, " column"]
) -> Float[Array, "block distance column column"]:
    """Of some of the columns, summed over each block's stretches."""
    (series, samples, starts, inside, blocks), size = stretches, stretches.inside.shape[1]

    def with_stretch(number: Int[Array, ""], total: Array) -> Array:
        def of_column(column: Int[Array, ""]) -> Float[Array, " place"]:
            first = column * samples + entry(starts, number)
            return lax.dynamic_slice_in_dim(series, first, size, allow_negative_indices=False)

        found = products(jax.vmap(of_column)(columns) * entry(inside, number))
        return total + entry(blocks, number)[:, None, None, None] * found.by_distance

    nothing = jnp.zeros((blocks.shape[1], size - ROWS + 1, len(columns), len(columns)))
    return lax.fori_loop(0, len(starts), with_stretch, nothing)


class GramParts(NamedTuple):
    """A Gram matrix in few numbers, with each `lag` axis in the basis."""

    by_distance: Float[Leaf, "block distance column column"]
    with_present: Float[Leaf, "block column column lag"]  # the products of the present with the past
    ends: Float[Leaf, "block distance end column"]  # the samples that each further lag takes in, or leaves out
    signed_ends: Float[Leaf, "block end column lag"]  # those left out are negative
    rows: Float[Leaf, "block row column lag"]  # to be added: each experiment's mean, and then any initial rows
    weights: Float[Leaf, "block row"]


class Gram(NamedTuple):
    matrix: Float[Leaf, "block column lag column lag"]


def gram(bases: Float[Array, "block lag lag"], like: Float[Array, ""], parts: GramParts) -> Gram:
    """Summed in the precision of the `parts`, and rounded to that of `like`. A basis is zero past its block's lags."""
    any_initial = jnp.any(parts.weights > 0)
    return Gram(jax.vmap(partial(_of_block, any_initial))(bases, parts).astype(like.dtype))


def _of_block(any_initial: Bool[Array, ""], basis: Float[Array, "lag lag"], parts: GramParts) -> Array:
    """The product of two lags is that of the two before them, but for one sample at either end.

    That holds for running sums over the lags too, so neither the identity nor the TC kernel's basis costs a product.
    """
    _, columns, lags = parts.rows.shape
    flat, means = parts.rows.reshape(-1, columns * lags), len(parts.signed_ends) // 2
    used, summed = jnp.diagonal(basis), basis[0, 1 % lags]

    def next_lag(lag: Int[Array, ""], carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, total, matrix = carry
        row = entry(parts.by_distance, lag)[..., None] * basis[0] + lax.pad(before, 0.0, [(0, 0, 0)] * 2 + [(1, -1, 0)])
        row += jnp.tensordot(entry(parts.ends, lag), parts.signed_ends, (0, 0))
        total = summed * total + row
        own = entry(parts.rows.T, lag) * parts.weights
        added = lax.cond(any_initial, lambda: own @ flat, lambda: own[:, :means] @ flat[:means])
        whole = total * used * entry(used, lag) + added.reshape(total.shape)
        return row, total, lax.dynamic_update_index_in_dim(matrix, whole, lag, 1, allow_negative_indices=False)

    start = parts.with_present, jnp.zeros_like(parts.with_present), jnp.zeros((columns, lags, columns, lags))
    return lax.fori_loop(0, lags, next_lag, start)[2]
