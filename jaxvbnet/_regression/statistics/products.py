"""The products of a recording's columns at each distance in time."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.loops import entry
from jaxvbnet._types import Leaf

ROWS = 256  # of one stretch


Products = Float[Array, "distance column column"]  # Σ x(t − distance) x(t)ᵀ


def products(stretch: Float[Array, "column sample"]) -> Products:
    """Over the last `ROWS` samples. Those before them are their past."""
    lags = stretch.shape[1] - ROWS
    window = partial(lax.dynamic_slice_in_dim, stretch, slice_size=ROWS, axis=1, allow_negative_indices=False)
    return jax.vmap(window)(lags - jnp.arange(lags + 1)) @ stretch[:, lags:].T


def whole_products(series: Float[Array, "sample column"], lags: int) -> Products:
    """Over the rows that have a full past, a stretch at a time."""
    starts = jnp.arange(0, len(series) - lags, ROWS)
    padded = jnp.pad(series.T, [(0, 0), (0, lags + len(starts) * ROWS - len(series))])

    def with_stretch(total: Products, start: Int[Array, ""]) -> tuple[Products, None]:
        return total + products(lax.dynamic_slice_in_dim(padded, start, lags + ROWS, axis=1)), None

    return lax.scan(with_stretch, jnp.zeros((lags + 1, len(padded), len(padded))), starts)[0]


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
        return total + entry(blocks, number)[:, None, None, None] * found

    nothing = jnp.zeros((blocks.shape[1], size - ROWS + 1, len(columns), len(columns)))
    return lax.fori_loop(0, len(starts), with_stretch, nothing)
