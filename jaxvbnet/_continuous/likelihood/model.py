"""`dx = (A (x − level) + B u + offset) dt + dw`, measured with noise, as a function of white parameters."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxvbnet._types import Leaf

Vector = Float[Array, " parameter"]

FASTEST = 20.0  # of a node's own rates, a usual step; it then forgets all within one
_START_VARIANCE = 4.0  # of an experiment's first state, in variances of the node
_ROUNDING = 1e-10  # a variance that keeps the filter definite, however short a step


class Parameters(NamedTuple):
    coefficients: Float[Leaf, "node channel"]  # A, and then B
    levels: Float[Leaf, " node"]
    variances: Float[Leaf, "kind node"]


class Dynamics(NamedTuple):
    """The state holds the nodes, and then each experiment's offsets if it has its own."""

    drift: Float[Array, "node node"]
    forcing: Float[Array, "node drive"]  # by the offsets, the inputs and a constant one
    diffusion: Float[Array, " node"]
    sensor_variances: Float[Array, " node"]
    start: Float[Array, "state state"]  # the covariance before an experiment's first row


class ContinuousModel(eqx.Module):
    """The prior, under which every parameter is standard normal. Time is counted in usual steps.

    The parameters are the entries of `[A, B]`, the levels, and the variances. A link is absent if its parameter is
    zero. A node's own rate `−A[i, i]` and the variances are log-normal. The kinds of variance are those of the driving
    noise and of the sensors. Two more give each experiment offsets: a constant push, and a shift of the level.
    """

    link_sds: Float[Leaf, "node channel"]  # on the diagonal, of the own rate's logarithm
    rates: Float[Leaf, " node"]  # the medians
    spreads: Float[Leaf, " node"]  # the standard deviation of each node, over all experiments
    medians: Float[Leaf, "kind node"]
    log_sds: Float[Leaf, " kind"]
    sensor_noise: Bool[Leaf, ""]
    discrete: Bool[Leaf, ""]  # then each row follows from the last by `I + A`, with independent noises

    @property
    def size(self) -> int:
        return self.link_sds.size + self.spreads.size + self.medians.size

    def parameters(self, white: Vector) -> Parameters:
        links, levels, variances = jnp.split(white, [self.link_sds.size, self.link_sds.size + self.spreads.size])
        scaled = self.link_sds * links.reshape(self.link_sds.shape)
        rates = 1 / (jnp.exp(-jnp.diag(scaled)) / self.rates + 1 / FASTEST)
        variances = self.medians * jnp.exp(self.log_sds[:, None] * variances.reshape(self.medians.shape))
        return Parameters(
            jnp.where(jnp.eye(*scaled.shape) > 0, -rates[:, None], scaled),
            self.spreads * levels,
            variances.at[1].multiply(self.sensor_noise),
        )

    def dynamics(self, white: Vector) -> Dynamics:
        coefficients, levels, (diffusion, sensors, *offsets) = self.parameters(white)
        drift, gains = jnp.split(coefficients, [len(levels)], axis=1)
        forcing, start = jnp.column_stack([gains, -drift @ levels]), jnp.diag(_START_VARIANCE * self.spreads**2)
        if offsets:
            pushes, shifts = offsets
            forcing, zero = jnp.hstack([jnp.eye(len(drift)), forcing]), jnp.zeros_like(drift)
            start = jnp.block([[start, zero], [zero, jnp.diag(pushes) + drift * shifts @ drift.T]])
        return Dynamics(drift, forcing, diffusion, sensors + _ROUNDING, start)


def parameters_at(model: ContinuousModel, white: Vector) -> Parameters:
    return model.parameters(white)
