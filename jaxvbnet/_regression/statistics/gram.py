"""From a few sums over the data to one node's regression, with an offset for each experiment."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.loops import batch_max, entry
from jaxvbnet._numerics.namespaces import numpy_of
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Gamma, Regression

Bases = Float[Leaf, "block lag lag"]  # the fitter's basis, and zero past a block's own lags
Rows = Float[Array, "experiment row column present_and_lag"]


class Moments(NamedTuple):
    """All that the inner products need. The sums run over the rows that have a full past."""

    by_distance: Float[Leaf, "*block distance column column"]
    totals: Float[Leaf, "*block experiment column"]
    first: Float[Leaf, "*block experiment column lag"]  # the samples before those rows, backwards
    last: Float[Leaf, "*block experiment column lag"]  # the last samples, backwards
    rows: Float[Leaf, "*block experiment"]  # zero fills an empty place

    def of(self, columns: Int[Leaf, " listed"]) -> "Moments":
        totals, first, last = (array[:, :, columns] for array in (self.totals, self.first, self.last))
        return Moments(self.by_distance[:, :, columns[:, None], columns], totals, first, last, self.rows)


def sums_and_ends(series: Float[Leaf, "sample column"], lags: int, longest: int) -> tuple[Leaf, Leaf, Leaf, int]:
    """One experiment's entry in each of the `Moments` but the first."""
    xp, rows = numpy_of(series), len(series) - lags
    first, last = (xp.pad(part[::-1].T, [(0, 0), (0, longest - lags)]) for part in (series[:lags], series[rows:]))
    return xp.ones(rows) @ series[lags:], first, last, rows


def bases_of(basis: Float[np.ndarray, "lag lag"], lags: Int[np.ndarray, " block"]) -> Bases:
    used = np.arange(len(basis)) < lags[:, None]
    return basis * used[:, None] * used[:, :, None]


def regression_of(
    bases: Bases,
    noise_rate: Float[Array, ""],
    moments: Moments,
    is_target: Bool[Array, " column"],
    starts: Int[Array, "block experiment"],
) -> Regression:
    """Summed in the precision of the `moments`, and rounded to that of the `noise_rate`.

    Each experiment's initial rows count from its start on, with the missing part of their past at its mean.
    """
    lags = jnp.sum(jnp.diagonal(bases, axis1=1, axis2=2) != 0, axis=1, dtype=jnp.int32)
    any_initial = batch_max(jnp.any(starts < lags[:, None]))
    gram, cross, squares, rows = jax.vmap(partial(_of_block, any_initial, is_target))(bases, lags, moments, starts)
    whole = Regression(gram, cross.swapaxes(0, 1), squares.sum(), rows.sum(), lags, Gamma(rate=noise_rate))
    return jax.tree.map(lambda part: jnp.asarray(part, noise_rate.dtype), whole)._replace(lags=lags)


def initial_rows(moments: Moments, lags: Int[Array, ""]) -> Rows:
    """Those of one block that have no full past, less the means of the others. Zero where a value is missing."""
    longest = moments.first.shape[-1]
    row, lag = np.arange(longest)[:, None], np.arange(longest + 1)
    values = jnp.take(moments.first, lags - 1 - row + lag, axis=2, mode="clip").swapaxes(1, 2)
    return (values - _means(moments)[:, None]) * ((lag <= row) & (row < lags))[:, None]


def _means(moments: Moments) -> Float[Array, "experiment column present_and_lag"]:
    """Each further lag takes in a sample at the start, and leaves one out at the end."""
    steps = jnp.concatenate([moments.totals[..., None], moments.first - moments.last], axis=2)
    return steps @ np.triu(np.ones((steps.shape[2],) * 2)) / jnp.maximum(moments.rows, 1)[:, None, None]


def _of_block(
    any_initial: Bool[Array, ""],
    is_target: Bool[Array, " column"],
    basis: Float[Array, "lag lag"],
    lags: Int[Array, ""],
    moments: Moments,
    starts: Int[Array, " experiment"],
) -> tuple[Array, Array, Array, Array]:
    """The products of the full rows, less those of their means, and with those of the initial rows."""
    initial, target, row = initial_rows(moments, lags), is_target.astype(basis.dtype), jnp.arange(len(basis))
    added = ((row >= starts[:, None]) & (row < lags)).astype(basis.dtype)
    counts = added.sum(axis=1)
    # The initial rows are centred on the mean of the others. A shift makes the sums those around the mean of all.
    share = (1 - jnp.sqrt(moments.rows / jnp.maximum(moments.rows + counts, 1))) / jnp.maximum(counts, 1)
    shifted = initial - jnp.einsum("er,erck->eck", share[:, None] * added, initial)[:, None]
    values = jnp.concatenate([_means(moments), lax.collapse(shifted, 0, 2)])
    weights = jnp.append(-moments.rows, added)

    past, present, with_target = values[..., 1:] @ basis, values[..., 0] @ target, moments.by_distance @ target
    cross = jnp.tensordot(present * weights, past, 1) + with_target[1:].T @ basis
    squares = weights @ present**2 + with_target[0] @ target
    rows = jnp.sum(jnp.maximum(moments.rows - 1, 0) + counts)
    return _gram(any_initial, basis, moments, past, weights), cross, squares, rows


def _gram(
    any_initial: Bool[Array, ""],
    basis: Float[Array, "lag lag"],
    moments: Moments,
    rows: Float[Array, "row column lag"],
    weights: Float[Array, " row"],
) -> Float[Array, "column lag column lag"]:
    """The product of two lags is that of the two before them, but for one sample at either end.

    That holds for running sums over the lags too, so neither the identity nor the TC kernel's basis costs a product.
    The weighted products of the `rows` are added. They begin with the means.
    """
    _, columns, lags = rows.shape
    flat, means = rows.reshape(-1, columns * lags), len(moments.rows)
    ends, signed_ends = jnp.vstack([moments.first, moments.last]), jnp.vstack([moments.first, -moments.last]) @ basis
    used, summed = jnp.diagonal(basis), basis[0, 1 % lags]

    def next_lag(lag: Int[Array, ""], carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, total, matrix = carry
        row = entry(moments.by_distance, lag)[..., None] * basis[0] + lax.pad(
            before, 0.0, [(0, 0, 0)] * 2 + [(1, -1, 0)]
        )
        row += jnp.tensordot(entry(ends, lag, axis=2), signed_ends, (0, 0))
        total = summed * total + row
        weighted = entry(rows.T, lag) * weights
        added = lax.cond(any_initial, lambda: weighted @ flat, lambda: weighted[:, :means] @ flat[:means])
        whole = total * used * entry(used, lag) + added.reshape(total.shape)
        return row, total, lax.dynamic_update_index_in_dim(matrix, whole, lag, 1, allow_negative_indices=False)

    with_present = moments.by_distance[1:].T @ basis
    start = with_present, jnp.zeros_like(with_present), jnp.zeros((columns, lags, columns, lags))
    return lax.fori_loop(0, lags, next_lag, start)[2]


def least_noise_rate(stated: float, rows: int, double: bool) -> float:
    """Rounding moves the bound by about `ε · rows² / rate`, so long records need a higher floor under the noise.

    In single precision that rule would swamp real noise, so there the floor grows with the rows alone.
    """
    return max(stated, 1e-13 * rows**2, 0 if double else 1e-4 * rows)
