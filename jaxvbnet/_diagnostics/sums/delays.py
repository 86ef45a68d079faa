"""The first pass of the scan for late responses: by how much each pair's correlations exceed their limits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxvbnet._diagnostics.sums.rows import ByRow, Rows, row_sums
from jaxvbnet._model.delays.scan import WHITENING_LAGS

Limits = Float[Array, " lag"]  # in standard errors, for the lags from 0 to the horizon
Segments = Int[Array, "segment place"]  # rows, for overlap-save: the horizon's past, then new ones; −1 for a zero
Spectra = Float[Array, "frequency column part"]  # the real parts of the segments, then the imaginary ones


class Versions(NamedTuple):
    whitened: ByRow
    plain: ByRow


def versions(series: Float[Array, "row channel"], rows: Rows) -> Versions:
    """Of unit variance. The whitening is Burg's recursion."""
    forward = backward = series.T
    for lag in range(1, WHITENING_LAGS + 1):
        forward, backward = forward * (rows.ages >= lag), rows.earlier(backward, 1) * (rows.ages >= lag)
        energy = jnp.maximum(row_sums(forward**2 + backward**2), 1e-12)
        reflection = (2 * row_sums(forward * backward) / energy)[:, None]
        forward, backward = forward - reflection * backward, backward - reflection * forward

    def standard(values: ByRow) -> ByRow:
        count = jnp.sum(rows.lengths).astype(values.dtype)
        variance = row_sums(values**2) / count - (row_sums(values) / count) ** 2
        return (values / jnp.sqrt(jnp.maximum(variance, 1e-12))[:, None]).astype(jnp.float32)

    return Versions(standard(forward), standard(series.T))


def spectra(series: ByRow, segments: Segments) -> Spectra:
    """The frequency comes first, or every product with them would begin by transposing them all."""
    transformed = jnp.fft.rfft(jnp.take(series, segments, axis=1, mode="clip") * (segments >= 0))
    return jnp.moveaxis(jnp.concatenate([transformed.real, transformed.imag], axis=1), 2, 0)


def excess(
    scores: ByRow, sources: Spectra, segments: Segments, limits: Limits, rows: Rows
) -> Float[Array, "node column"]:
    """Of all pairs, at the lag where it is largest."""
    (errors, sds), size = _errors(scores, limits, rows), segments.shape[1]
    real, imaginary = jnp.split(spectra(errors, jnp.where(jnp.arange(size) < len(limits) - 1, -1, segments)), 2, axis=2)
    turned = jnp.hstack([jnp.dstack([real, imaginary]), jnp.dstack([imaginary, -real])])
    real, imaginary = jnp.split(jnp.einsum("fnp,fcp->ncf", turned, sources), 2)
    sums = jnp.fft.irfft(lax.complex(real, imaginary), size)[..., : len(limits)]
    return jnp.max(jnp.abs(sums) / sds[:, None] - limits, axis=2)


def listed_excess(
    scores: ByRow, whitened: Float[Array, "channel row"], listed: Int[Array, "node listed"], limits: Limits, rows: Rows
) -> Float[Array, "node listed"]:
    """Of each node's own list of sources."""
    (errors, sds), lags = _errors(scores, limits, rows), jnp.arange(len(limits))[:, None]
    later = jnp.arange(len(rows.ages)) + lags
    within = jnp.take(rows.ages, later, mode="fill", fill_value=-1) >= lags

    def of_node(arrays: tuple[Array, Array, Array]) -> Float[Array, " listed"]:
        sums = whitened[arrays[1]] @ (jnp.take(arrays[0], later, mode="clip") * within).T
        return jnp.max(jnp.abs(sums) / arrays[2] - limits, axis=1)

    return lax.map(of_node, (errors, listed, sds))


def _errors(scores: ByRow, limits: Limits, rows: Rows) -> tuple[ByRow, Float[Array, "node lag"]]:
    """Centred again, and the standard deviations of their sums of products with an independent white source."""
    counted = (scores != 0).astype(scores.dtype)
    errors = scores - counted * (row_sums(scores) / jnp.maximum(row_sums(counted), 1))[:, None]
    ages = jnp.arange(len(limits))
    firsts = (jnp.cumsum(rows.lengths) - rows.lengths)[:, None] + ages
    by_age = jnp.sum(jnp.take(errors, firsts, axis=1, mode="clip") ** 2 * (ages < rows.lengths[:, None]), axis=1)
    variances = row_sums(errors**2)[:, None] - (jnp.cumsum(by_age, axis=1) - by_age)
    return errors, jnp.sqrt(jnp.where(variances > 0, variances, jnp.inf))
