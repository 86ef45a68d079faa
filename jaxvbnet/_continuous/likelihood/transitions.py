"""The exact effect of a span of time, by Taylor's series and doubling. Neither needs a stable or diagonalisable drift.

Only a few knots are doubled. Each row's step is a knot, followed by a rest that the series reaches at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxvbnet._continuous.likelihood.model import Dynamics
from jaxvbnet._continuous.record import Steps
from jaxvbnet._numerics.loops import choose

LONGEST = 500.0  # usual steps; at the fastest rate, the doublings reach so far

_TERMS, _DOUBLINGS = 26, 12


class Transition(NamedTuple):
    """`x ← carry @ x + push @ drives + noise`."""

    carry: Float[Array, "*span node node"]
    push: Float[Array, "*span node drive"]
    noise: Float[Array, "*span node node"]  # its covariance

    def then(self, later: "Transition") -> "Transition":
        noise = later.carry @ self.noise @ later.carry.mT + later.noise
        return Transition(later.carry @ self.carry, later.carry @ self.push + later.push, noise)

    def of_state(self, states: int) -> "Transition":
        """For one span. The offsets move from the drives into the state, where they stay as they are."""
        if not (offsets := states - len(self.carry)):
            return self
        carry = jnp.vstack([jnp.hstack([self.carry, self.push[:, :offsets]]), jnp.eye(states)[-offsets:]])
        push = jnp.pad(self.push[:, offsets:], [(0, offsets), (0, 0)])
        return Transition(carry, push, jnp.pad(self.noise, (0, offsets)))


def over_steps(dynamics: Dynamics, steps: Steps, discrete: Bool[Array, ""]) -> Transition:
    """For each row."""
    series = _series(dynamics)
    knots = jax.tree.map(lambda table: table[steps.knot], _doubled(series, steps.knots))
    return choose(discrete, _one_sample(dynamics), knots.then(_summed(series, steps.rest)))


def over_spans(dynamics: Dynamics, spans: Float[Array, " span"], discrete: Bool[Array, ""]) -> Transition:
    return choose(discrete, _one_sample(dynamics), _doubled(_series(dynamics), spans))


def _one_sample(dynamics: Dynamics) -> Transition:
    return Transition(jnp.eye(len(dynamics.drift)) + dynamics.drift, dynamics.forcing, jnp.diag(dynamics.diffusion))


def _series(dynamics: Dynamics) -> Transition:
    """The derivatives by the span at zero, from the first on."""

    def differentiate(last: Transition, _: None) -> tuple[Transition, Transition]:
        carry, push, noise = (dynamics.drift @ part for part in last)
        return Transition(carry, push, noise + noise.T), last

    first = Transition(dynamics.drift, dynamics.forcing, jnp.diag(dynamics.diffusion))
    return lax.scan(differentiate, first, length=_TERMS)[1]


def _summed(series: Transition, spans: Float[Array, " span"]) -> Transition:
    orders = jnp.arange(1, _TERMS + 1)
    weights = spans[:, None] ** orders / jnp.cumprod(orders.astype(spans.dtype))
    carry, push, noise = (jnp.tensordot(weights, part, 1) for part in series)
    return Transition(carry + jnp.eye(carry.shape[1]), push, noise)


def _doubled(series: Transition, spans: Float[Array, " span"]) -> Transition:
    short = _summed(series, spans / 2**_DOUBLINGS)
    return lax.scan(lambda half, _: (half.then(half), None), short, length=_DOUBLINGS)[0]
