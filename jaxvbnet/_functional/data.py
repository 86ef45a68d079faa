"""Arrays as the pure functions take them: checked by their shapes, standardised, and reduced to sums."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxvbnet._data.lags import choose_lags
from jaxvbnet._errors import InputError, check_count, listing
from jaxvbnet._numerics.namespaces import numpy_of
from jaxvbnet._regression.statistics.gram import Moments, sums_and_ends
from jaxvbnet._regression.statistics.products import whole_products
from jaxvbnet._types import Leaf

Series = ArrayLike | Sequence[ArrayLike]
Experiments = list[Float[Array, "_sample channel"]]

MOST_COLUMNS = 4000  # sources of a node × lags; its Gram matrix then takes 128 MB


class Standardised(NamedTuple):
    experiments: Experiments  # each centred
    scale: Float[Array, " channel"]  # the standard deviation within experiments; zero for a constant channel


def experiments_of(y: Series, u: Series | None, lags: int) -> tuple[Experiments, int]:
    """With the inputs after the nodes, and the number of nodes."""
    check_count("lags", lags, least=1)
    outputs = _parts(y, "y")
    inputs = [output[:, :0] for output in outputs] if u is None else _parts(u, "u")
    if (samples := list(map(len, outputs))) != list(map(len, inputs)):
        raise InputError(f"y has {samples} samples, but u has {list(map(len, inputs))}")
    if not outputs[0].shape[1]:
        raise InputError("y has no nodes")
    choose_lags(samples, lags, separate=False)
    return [jnp.hstack(pair) for pair in zip(outputs, inputs, strict=True)], outputs[0].shape[1]


def joined_masks(nodes: int, inputs: int, default: bool, **given: ArrayLike | None) -> Bool[Leaf, "target channel"]:
    """That of links from nodes beside that of links from inputs. Known ones stay in NumPy, and can decide the sizes."""
    masks = [
        _mask(mask, name, (nodes, sources), default)
        for (name, mask), sources in zip(given.items(), (nodes, inputs), strict=True)
    ]
    return numpy_of(*masks).hstack(masks)


def _mask(given: ArrayLike | None, name: str, shape: tuple[int, int], default: bool) -> Bool[Leaf, "target source"]:
    if given is None:
        return np.full(shape, default)
    mask = given if isinstance(given, jax.core.Tracer) else np.asarray(given)
    if mask.shape != shape:
        raise InputError(f"{name} must have shape {shape}, as [target, source], not {mask.shape}")
    if mask.dtype != bool and not (isinstance(mask, np.ndarray) and np.isin(mask, (0, 1)).all()):
        raise InputError(f"{name} must hold only True and False")
    return mask.astype(bool)


def own_pasts(like: Leaf) -> Bool[np.ndarray, "target channel"]:
    return np.eye(like.shape[0], like.shape[1], dtype=bool)


def most_sources(possible: Bool[Leaf, "target channel"], coefficients: int) -> int:
    """Of any node, as far as that is known before the program runs. Each has so many `coefficients`."""
    sources = int(possible.sum(axis=1).max(initial=1)) if isinstance(possible, np.ndarray) else possible.shape[1]
    if sources * coefficients > MOST_COLUMNS:
        raise InputError(
            f"a node with {sources} possible sources has {sources * coefficients:,} coefficients, and the limit is "
            f"{MOST_COLUMNS:,}; use fewer lags, a mask that is not traced, or infer, which screens a large network"
        )
    return sources


def standardised(experiments: Experiments) -> Standardised:
    shifted = [series - series[:1] for series in experiments]  # so that a constant channel is exactly zero
    peak = jax.lax.stop_gradient(jnp.abs(jnp.vstack(shifted)).max(axis=0))
    constant = peak == 0
    centred = [
        (series - series.mean(axis=0)) / jnp.where(constant, 1, peak) for series in shifted
    ]  # no square overflows
    sd = jnp.sqrt(jnp.where(constant, 1, jnp.mean(jnp.vstack(centred) ** 2, axis=0)))
    return Standardised([series / sd for series in centred], peak * sd)


def moments_of(experiments: Experiments, lags: int, separate: bool) -> Moments:
    """Of all channels. Experiments of one length share their code."""
    groups: dict[int, list[int]] = {}
    for number, series in enumerate(experiments):
        groups.setdefault(len(series), []).append(number)

    def of_one(series: Float[Array, "sample channel"]) -> Moments:
        totals, first, last, rows = sums_and_ends(series, lags, lags)
        return Moments(whole_products(series, lags), totals, first, last, jnp.asarray(rows, float))

    parts = [jax.vmap(of_one)(jnp.stack([experiments[number] for number in numbers])) for numbers in groups.values()]
    places = np.argsort(np.concatenate(list(groups.values())))
    each = jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[places], *parts)
    spread = jax.tree.map(lambda leaf: leaf[:, None] if separate else leaf[None], each)
    return spread._replace(by_distance=each.by_distance if separate else each.by_distance.sum(axis=0, keepdims=True))


def _parts(given: Series, name: str) -> list[Float[Array, "_sample column"]]:
    several = isinstance(given, list | tuple) and len(given) > 0 and np.ndim(given[0]) == 2
    arrays = [_numbers(part, name) for part in (given if several else [given])]  # type: ignore[union-attr]
    if not several:
        arrays = list(arrays[0]) if arrays[0].ndim == 3 else [arrays[0][:, None] if arrays[0].ndim == 1 else arrays[0]]
    if not arrays or any(array.ndim != 2 or array.shape[1] != arrays[0].shape[1] for array in arrays):
        shapes = listing([array.shape for array in arrays])
        raise InputError(f"{name} must be (samples, columns), or several such with the same columns, not {shapes}")
    return arrays


def _numbers(given: object, name: str) -> Array:
    """Known values lose their offsets in NumPy, where single precision cannot round them away."""
    if isinstance(given, jax.Array):
        if jnp.iscomplexobj(given):
            raise InputError(f"{name} must hold real numbers, not {given.dtype}")
        return given.astype(float)
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table of real numbers: {error}") from error
    first = values[..., :1, :] if values.ndim > 1 else values.ravel()[:1]
    return jnp.asarray(values - np.where(np.isfinite(first), first, 0), float)
