"""For a block of nodes, the other node whose errors are most correlated with their own."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int


class Partners(NamedTuple):
    partner: Int[Array, " target"]
    size: Float[Array, " target"]


def partners(units: Float[Array, "tile member group row"], targets: Int[Array, " target"]) -> Partners:
    """The nodes' errors have a norm of one, or are zero. A maximum is far quicker to find than its place, so only the
    group that holds it is searched for that."""
    tiles, members, groups, rows = units.shape
    numbers = jnp.arange(tiles * members * groups, dtype=targets.dtype).reshape(tiles, members, groups)
    flat = units.reshape(-1, rows)
    of_targets = flat[targets]

    def largest(tile: tuple[Array, Array]) -> Float[Array, "group target"]:
        products = (tile[0].reshape(-1, rows) @ of_targets.T).reshape(members, groups, -1)
        return reduce(jnp.maximum, jnp.where(tile[1][..., None] == targets, 0, jnp.abs(products)))

    tile, group = jnp.divmod(lax.map(largest, (units, numbers)).reshape(tiles * groups, -1).argmax(axis=0), groups)
    candidates = numbers[tile, :, group]
    sizes = jnp.where(candidates == targets[:, None], 0, jnp.einsum("imr,ir->im", flat[candidates], of_targets))
    best = jnp.arange(len(targets)), jnp.abs(sizes).argmax(axis=1)
    return Partners(candidates[best], sizes[best])
