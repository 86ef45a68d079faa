"""Newton's step for the links' gains and shapes, damped where the gradient is large."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxvbnet._numerics.linalg import solve_positive

Position = Float[Array, "link direction"]
Curvature = Float[Array, "link direction link direction"]

_REACH = (4.0, 2.0)  # far from the optimum, a link moves about this far in log gain and in each logit
_RIDGE = 1e-3


def damped_step(gradient: Position, curvature: Curvature) -> Position:
    reach = jnp.full(gradient.shape[1], _REACH[1]).at[0].set(_REACH[0])
    damping = jnp.linalg.norm(gradient, axis=1, keepdims=True) / reach[None] + _RIDGE
    system = curvature.reshape(gradient.size, -1) + jnp.diag(damping.ravel())
    return solve_positive(system, gradient.ravel()).reshape(gradient.shape)


def link_by_link(blocks: Float[Array, "link direction direction"]) -> Curvature:
    return blocks[:, :, None] * jnp.eye(len(blocks))[:, None, :, None]
