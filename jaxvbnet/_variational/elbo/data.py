"""The data of one node's regression, and the settings of its prior."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxvbnet._errors import InputError, check_count
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Gamma, Regression


class Data(eqx.Module):
    """`present = offset + Σ past · w + noise`. `past[row, link, k]` lies `k + 1` samples before `present[row]`."""

    past: Float[Array, "row link lag"]
    present: Float[Array, " row"]


class Prior(eqx.Module):
    """Shapes and rates of the Gamma priors on the noise precision σ and on each λ. The defaults are the paper's."""

    noise_shape: Leaf = 1e-3
    noise_rate: Leaf = 1e-3
    scale_shape: Leaf = 1e-3
    scale_rate: Leaf = 1e-3


def lagged(series: Leaf, target: int, lags: int, sources: Sequence[int] | None = None) -> Data:
    """The regression of one column of a (samples, channels) array on the past of `sources`, by default of all.

    Each column is scaled to unit variance, as `infer` does. List the target among the sources to use its own past.
    """
    check_count("lags", lags, least=1)
    if not isinstance(series, jax.core.Tracer):
        series = _checked(series)
    if series.ndim != 2 or len(series) < lags + 4:
        raise InputError(f"series must be (samples, channels), with over {lags + 3} samples, not {series.shape}")
    columns = list(range(series.shape[1]) if sources is None else sources)
    for column in [target, *columns]:
        if not isinstance(column, int | np.integer) or not 0 <= column < series.shape[1]:
            raise InputError(f"target and sources are numbers of columns, below {series.shape[1]}, not {column!r}")
    if not columns:
        raise InputError("sources must list at least one column")
    standard = jnp.asarray((series - series.mean(axis=0)[None]) / series.std(axis=0)[None])
    earlier = np.arange(lags, len(series))[:, None] - np.arange(1, lags + 1)
    return Data(standard[:, np.array(columns)][earlier].mT, standard[lags:, target])


def regression_of(data: Data, prior: Prior) -> Regression:
    """In the basis of the differences `v`. The offset has a flat prior, which costs one row."""
    data, prior = in_one_precision((data, prior))
    past, present = jnp.cumsum(data.past - data.past.mean(axis=0)[None], axis=2), data.present - data.present.mean()
    return Regression(
        jnp.tensordot(past, past, (0, 0))[None],
        jnp.tensordot(present, past, 1)[:, None],
        present @ present,
        jnp.array(len(present) - 1.0, present.dtype),
        jnp.array([past.shape[2]]),
        Gamma(prior.noise_shape, prior.noise_rate),
        Gamma(prior.scale_shape, prior.scale_rate),
    )


def in_one_precision(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), tree)


def _checked(series: Leaf) -> np.ndarray:
    """Concrete values stay in NumPy until they are scaled, so that float32 cannot round a large offset."""
    try:
        values = np.asarray(series, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"series must be a table of numbers: {error}") from error
    if not np.isfinite(values).all():
        raise InputError(f"series is not finite at {np.argwhere(~np.isfinite(values))[0].tolist()}; gaps need infer")
    if values.ndim == 2 and len(values) and (flat := np.flatnonzero(np.ptp(values, axis=0) == 0)).size:
        raise InputError(f"column {flat[0]} of series is constant; leave it out")
    return values
