"""Whether a joint model is causal and stable. Its mirror image in time can have the same spectrum."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

_STEPS = 160
_GROWTH = 1.004  # a sample; a random walk must pass, but more would let a fit slide towards its mirror image
_SQUARINGS = 5


def is_stable(by_lag: Float[Array, "lag state state"]) -> Bool[Array, ""]:
    """Loops within one sample must settle, and a free run must not grow."""
    states, power = by_lag.shape[1], by_lag[0]
    for _ in range(_SQUARINGS):
        power = power @ power
    step = jnp.linalg.solve(jnp.eye(states) - by_lag[0], jnp.concatenate(by_lag[1:], axis=1))

    def run(past: Float[Array, " column"]) -> Float[Array, " column"]:
        return lax.fori_loop(0, _STEPS, lambda _, own: jnp.concatenate([step @ own, own[:-states]]), past)

    halfway = run(jnp.cos(jnp.arange(step.shape[1]) ** 2.0))
    grown = jnp.linalg.norm(run(halfway)) > _GROWTH**_STEPS * jnp.linalg.norm(halfway)
    return (jnp.linalg.norm(power) < 1) & jnp.isfinite(halfway).all() & ~grown
