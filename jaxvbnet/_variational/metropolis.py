"""The paper's Metropolis–Hastings step for one chain on β ∈ (0, 1)."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxvbnet._types import Leaf, Scalar


class Chain(eqx.Module):
    position: Scalar
    log_density: Scalar


def step(
    log_density: Callable[[Scalar], Scalar], width: Float[Leaf, ""], chain: Chain, uniforms: Float[Array, "2"]
) -> tuple[Chain, Bool[Array, ""]]:
    """Propose uniformly from a window around the position, pushed inside (0, 1); say if it was accepted.

    All windows are equally wide, so the ratio of proposal densities is one where the way back is
    possible, and zero where it is not.
    """

    def window_start(position: Scalar) -> Scalar:
        return jnp.clip(position - width / 2, 0, 1 - width)

    position = window_start(chain.position) + width * uniforms[0]
    way_back = chain.position - window_start(position)
    proposed = log_density(position)
    accepted = (way_back >= 0) & (way_back <= width) & (jnp.log(uniforms[1]) < proposed - chain.log_density)
    moved = Chain(jnp.where(accepted, position, chain.position), jnp.where(accepted, proposed, chain.log_density))
    return moved, accepted
