"""From the equations of a block of nodes to their errors, and the sums by which those are tested."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._diagnostics.sums.equations import Equations
from jaxvbnet._diagnostics.sums.rows import ByRow, Rows, row_sums
from jaxvbnet._model.correlations import WHITE_LAGS
from jaxvbnet._model.residuals import CLIP, is_testable
from jaxvbnet._types import Leaf


class Targets(NamedTuple):
    equations: Equations  # on the columns of the series that come with them
    fitted: Bool[Leaf, " node"]  # it varies, and its fit did not break down
    of_events: Bool[Leaf, " node"]


class Block(NamedTuple):
    series: Float[Leaf, "column block padded"]  # each experiment begins with its assumed past
    places: Int[Leaf, " row"]  # of the rows, among those with a full past
    targets: Targets
    weights: Float[Leaf, "#node row"]
    rows: Rows


class Moments(NamedTuple):
    """As the members of `Residuals` and `LagSums` that have these names, but with the nodes first."""

    with_offsets: Float[Leaf, "node row"]
    scores: Float[Leaf, "node row"]
    offsets: Float[Leaf, "node experiment"]
    counts: Float[Leaf, " node"]
    variance: Float[Leaf, " node"]
    fourth_powers: Float[Leaf, " node"]
    largest_square: Float[Leaf, " node"]
    products: Float[Leaf, "node lag"]
    squared_products: Float[Leaf, "node lag"]
    energy: Float[Leaf, " node"]


def moments(block: Block) -> Moments:
    series, places, targets, weights, rows = block
    with_offsets = jnp.take(
        targets.equations.errors(lambda channels: jnp.asarray(series)[channels]), places, axis=1, mode="clip"
    )
    offsets, counts = rows.means(with_offsets, weights), row_sums((weights != 0).astype(weights.dtype))
    errors = (with_offsets - rows.spread(offsets)) * jnp.sqrt(weights)
    variance = row_sums(errors**2) / jnp.maximum(counts, 1)
    errors *= jnp.where(is_testable(targets.fitted, variance, counts), lax.rsqrt(variance), 0)[:, None]
    scores = jnp.clip(errors, -CLIP, CLIP)
    counted = (scores != 0).astype(scores.dtype)
    scores -= counted * rows.spread(rows.means(scores, counted) * targets.of_events[:, None])

    squares, lags = scores**2, jnp.arange(1, WHITE_LAGS + 1)
    expected = rows.means(squares, counted) @ (rows.lengths[:, None] > lags).astype(scores.dtype)
    return Moments(
        *(with_offsets, scores, offsets, jnp.broadcast_to(counts, variance.shape), variance),
        *(row_sums(errors**4), jnp.max(errors**2, axis=1)),
        *(_lagged_products(scores, rows) + expected, _lagged_products(squares, rows), row_sums(squares)),
    )


def _lagged_products(values: ByRow, rows: Rows) -> Float[Array, "node lag"]:
    padded = jnp.pad(values, [(0, 0), (WHITE_LAGS, 0)])

    def at(lag: Array) -> Float[Array, " node"]:
        earlier = lax.dynamic_slice_in_dim(padded, WHITE_LAGS - lag, values.shape[1], axis=1)
        return (values * earlier) @ (rows.ages >= lag).astype(values.dtype)

    return lax.map(at, jnp.arange(1, WHITE_LAGS + 1)).T
