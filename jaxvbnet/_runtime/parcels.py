"""Small arrays travel in one parcel for each type: to hand one to XLA, or take one back, costs more than to copy it."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxvbnet._runtime.compiler import Flat, compiled
from jaxvbnet._runtime.turns import giving_way

_SMALL = 2048  # entries


class InParcels:
    """`function`, compiled for one device. Leaves that are there already stay apart."""

    def __init__(self, function: Flat, example: Sequence[Any]) -> None:
        placed = {place for place, leaf in enumerate(example) if isinstance(leaf, jax.Array)}
        self._arguments = _Packing(example, apart=placed)

        def wrapped(*parcels: jax.Array) -> list[jax.Array]:
            results = function(*self._arguments.unpacked(parcels))
            self._results = _Packing(results)
            return self._results.packed(results, jnp.concatenate)

        shapes = jax.eval_shape(partial(self._arguments.packed, concatenate=jnp.concatenate), example)
        self._executable = compiled(wrapped, shapes)

    def __call__(self, *leaves: object) -> list[np.ndarray]:
        parcels = self._executable(*self._arguments.packed(leaves, np.concatenate))
        with giving_way():
            parcels[-1].block_until_ready()
        return self._results.unpacked(list(map(np.asarray, parcels)))


class _Packing:
    def __init__(self, example: Sequence[Any], apart: Container[int] = ()) -> None:
        groups = defaultdict(list)
        for place, leaf in enumerate(example):
            groups[(place,) if place in apart or math.prod(leaf.shape) > _SMALL else leaf.dtype.name].append(place)
        self._groups, cuts = list(groups.values()), {}
        for number, group in enumerate(self._groups):
            end = 0
            for place in group:
                start, end = end, end + math.prod(shape := example[place].shape)
                cuts[place] = number, slice(start, end) if len(group) > 1 else None, shape
        self._cuts = [cuts[place] for place in range(len(example))]

    def packed(self, leaves: Sequence[Any], concatenate: Callable[..., Any]) -> list[Any]:
        return [
            concatenate([leaves[place].ravel() for place in group]) if len(group) > 1 else leaves[group[0]]
            for group in self._groups
        ]

    def unpacked(self, parcels: Sequence[Any]) -> list[Any]:
        return [parcels[number][cut].reshape(shape) if cut else parcels[number] for number, cut, shape in self._cuts]
