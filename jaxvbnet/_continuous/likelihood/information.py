"""Fisher's information about all parameters, absent links too, from the derivatives of the filter (Harvey's form).

    Σ over the rows of   de' S⁻¹ de + ½ tr(S⁻¹ dS S⁻¹ dS),   for errors e of covariance S

The steps are rounded to a few bins, so that only so many transitions are differentiated. The parameter is the last
axis of every derivative, which makes each product one large one.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxvbnet._continuous.likelihood.kalman import Belief, Row, at_start, predicted, rows_of, updated
from jaxvbnet._continuous.likelihood.model import ContinuousModel, Dynamics, Vector
from jaxvbnet._continuous.likelihood.transitions import Transition, over_spans
from jaxvbnet._continuous.record import TimedRecord
from jaxvbnet._numerics.linalg import inverse_factor
from jaxvbnet._numerics.loops import choose, entry

Matrix = Float[Array, "parameter parameter"]
Slopes = Float[Array, "column column parameter"]  # of a symmetric matrix


def information(record: TimedRecord, model: ContinuousModel, white: Vector, count: Int[Array, ""]) -> Matrix:
    """In the first `count` rows."""

    def tables(white: Vector) -> tuple[tuple[Dynamics, Transition], ...]:
        dynamics = model.dynamics(white)
        spans = over_spans(dynamics, record.steps.bins, model.discrete)
        return ((dynamics, jax.vmap(lambda transition: transition.of_state(len(dynamics.start)))(spans)),) * 2

    (d_dynamics, d_transitions), (dynamics, transitions) = jax.jacfwd(tables, has_aux=True)(white)
    nodes, states = len(dynamics.drift), len(dynamics.start)
    d_start, d_sensors = Belief(jnp.zeros((states, len(white))), d_dynamics.start), d_dynamics.sensor_variances
    first, second = jnp.triu_indices(nodes)
    halves = jnp.where(first == second, 0.5**0.5, 1)[:, None]
    rows = rows_of(record), record.steps.bin

    def advance(now: Int[Array, ""], last: tuple[Belief, Belief, Matrix]) -> tuple[Belief, Belief, Matrix]:
        (belief, d_belief, total), (row, place) = last, jax.tree.map(lambda column: entry(column, now), rows)
        move, d_move = jax.tree.map(lambda table: entry(table, place), (transitions, d_transitions))
        update = updated(dynamics, predicted(dynamics, belief, move, row), row)
        d_mean, d_covariance = choose(row.starts, d_start, _d_predicted(belief, d_belief, move, d_move, row))

        whitener = inverse_factor(update.covariance).T * (row.seen & ~row.starts)
        d_spread = _sandwich(whitener, d_covariance[:nodes, :nodes] + jnp.eye(nodes)[..., None] * d_sensors)
        scores = jnp.vstack([whitener @ d_mean[:nodes], halves * d_spread[first, second]])

        kept = jnp.eye(states) - jnp.pad(update.gain, [(0, 0), (0, states - nodes)])
        d_mean = kept @ (d_mean + jnp.tensordot(update.weighted, d_covariance[:nodes], 1))
        d_mean -= update.gain * update.weighted @ d_sensors
        d_covariance = _sandwich(kept, d_covariance) + (update.gain[:, None] * update.gain) @ d_sensors
        return update.belief, Belief(d_mean, d_covariance), total + scores.T @ scores

    empty = at_start(dynamics), d_start, jnp.zeros((len(white),) * 2)
    return lax.fori_loop(0, count, advance, empty)[2]


def _d_predicted(belief: Belief, d_belief: Belief, move: Transition, d_move: Transition, row: Row) -> Belief:
    d_carry = d_move.carry.swapaxes(0, 1)
    d_mean = jnp.tensordot(belief.mean, d_carry, 1) + move.carry @ d_belief.mean + row.drives @ d_move.push
    half = jnp.tensordot(move.carry @ belief.covariance, d_carry, 1)
    return Belief(d_mean, half + half.swapaxes(0, 1) + _sandwich(move.carry, d_belief.covariance) + d_move.noise)


def _sandwich(matrix: Float[Array, "column column"], slopes: Slopes) -> Slopes:
    return jnp.tensordot(matrix, jnp.tensordot(matrix, slopes, 1).swapaxes(0, 1), 1)
