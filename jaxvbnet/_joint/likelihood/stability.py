"""Whether a joint model is causal and stable. Its mirror image in time can have the same spectrum."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxvbnet._types import Scalar

_STEPS = 160
_GROWTH = 1.004  # a sample; a random walk must pass, but more would let a fit slide towards its mirror image
_SQUARINGS = 5


def is_stable(by_lag: Float[Array, "lag state state"]) -> Bool[Array, ""]:
    """Loops within one sample must settle, and a free run must not grow."""
    states, power = by_lag.shape[1], by_lag[0]
    for _ in range(_SQUARINGS):
        power = power @ power
    step = jnp.linalg.solve(jnp.eye(states) - by_lag[0], jnp.concatenate(by_lag[1:], axis=1))

    def run(past: Float[Array, " column"], _: None) -> tuple[Float[Array, " column"], Scalar]:
        past = lax.fori_loop(0, _STEPS, lambda _, recent: jnp.concatenate([step @ recent, recent[:-states]]), past)
        return past, jnp.linalg.norm(past)

    _, sizes = lax.scan(run, jnp.asarray(np.cos(np.arange(step.shape[1]) ** 2.0), step.dtype), length=2)
    return (jnp.linalg.norm(power) < 1) & jnp.isfinite(sizes[0]) & (sizes[1] <= _GROWTH**_STEPS * sizes[0])
