"""The exact likelihood of samples at any times, with any values missing."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxvbnet._continuous.likelihood.model import ContinuousModel, Dynamics, Vector
from jaxvbnet._continuous.likelihood.transitions import Transition, over_steps
from jaxvbnet._continuous.record import TimedRecord
from jaxvbnet._numerics.linalg import half_log_det, inverse_factor
from jaxvbnet._numerics.loops import choose
from jaxvbnet._types import Leaf, Scalar

Square = Float[Array, "node node"]


class Belief(NamedTuple):
    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]


class Row(NamedTuple):
    values: Float[Array, " node"]
    seen: Bool[Array, " node"]
    drives: Float[Array, " drive"]
    starts: Bool[Array, ""]


class Update(NamedTuple):
    belief: Belief
    gain: Float[Array, "state node"]
    errors: Float[Array, " node"]  # of the prediction; zero where nothing is seen
    covariance: Square  # of the errors; the identity there
    weighted: Float[Array, " node"]  # the errors, times their precision
    log_density: Scalar


class Filtered(NamedTuple):
    log_densities: Float[Leaf, " row"]  # given the rows before; zero at a start
    errors: Float[Leaf, "row node"]
    covariances: Float[Leaf, "row node node"]
    states: Float[Leaf, "row state"]


def filtered(record: TimedRecord, model: ContinuousModel, white: Vector) -> Filtered:
    dynamics = model.dynamics(white)

    def advance(belief: Belief, now: tuple[Row, Transition]) -> tuple[Belief, Filtered]:
        row, transition = now
        update = updated(dynamics, predicted(dynamics, belief, transition.of_state(len(belief.mean)), row), row)
        return update.belief, Filtered(update.log_density, update.errors, update.covariance, update.belief.mean)

    transitions = over_steps(dynamics, record.steps, model.discrete)
    return lax.scan(advance, at_start(dynamics), (rows_of(record), transitions))[1]


def log_likelihood(record: TimedRecord, model: ContinuousModel, white: Vector) -> Scalar:
    return filtered(record, model, white).log_densities.sum()


def rows_of(record: TimedRecord) -> Row:
    drives = jnp.pad(record.held, [(0, 0), (0, 1)], constant_values=1)
    return Row(record.values, record.seen, drives, record.starts)


def at_start(dynamics: Dynamics) -> Belief:
    return Belief(jnp.zeros(len(dynamics.start)), dynamics.start)


def predicted(dynamics: Dynamics, belief: Belief, transition: Transition, row: Row) -> Belief:
    carry, push, noise = transition
    later = Belief(carry @ belief.mean + push @ row.drives, carry @ belief.covariance @ carry.T + noise)
    return choose(row.starts, at_start(dynamics), later)


def updated(dynamics: Dynamics, belief: Belief, row: Row) -> Update:
    nodes = len(row.values)
    errors, shared = (row.values - belief.mean[:nodes]) * row.seen, belief.covariance[:, :nodes] * row.seen
    covariance = shared[:nodes] * row.seen[:, None] + jnp.diag(jnp.where(row.seen, dynamics.sensor_variances, 1))
    precision, log_determinant = _inverted(covariance)
    gain, weighted = shared @ precision, precision @ errors
    remaining = belief.covariance - gain @ shared.T
    log_density = -(errors @ weighted + log_determinant + row.seen.sum() * jnp.log(2 * jnp.pi)) / 2
    after = Belief(belief.mean + shared @ weighted, (remaining + remaining.T) / 2)
    return Update(after, gain, errors, covariance, weighted, jnp.where(row.starts, 0, log_density))


@jax.custom_jvp
def _inverted(covariance: Square) -> tuple[Square, Scalar]:
    """With the logarithm of its determinant. Their derivatives cost less than that of the factorisation."""
    root = inverse_factor(covariance)
    return root @ root.T, 2 * half_log_det(root)


@_inverted.defjvp
def _inverted_jvp(
    primals: tuple[Square], tangents: tuple[Square]
) -> tuple[tuple[Square, Scalar], tuple[Square, Scalar]]:
    precision, log_determinant = _inverted(*primals)
    return (precision, log_determinant), (-precision @ tangents[0] @ precision, jnp.sum(precision * tangents[0]))
