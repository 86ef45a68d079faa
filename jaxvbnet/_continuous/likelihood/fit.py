"""The posterior mode of one structure, by BFGS from the curvature that the information gives.

optimistix cannot stop on the gain that a further step expects, and takes longer to reach the same links.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._continuous.likelihood.information import Matrix
from jaxvbnet._continuous.likelihood.kalman import log_likelihood
from jaxvbnet._continuous.likelihood.model import ContinuousModel, Vector
from jaxvbnet._continuous.record import TimedRecord
from jaxvbnet._numerics.loops import choose
from jaxvbnet._types import Leaf, Scalar

_TOLERANCE = 0.03  # nats that a further step may expect
_LONGEST_MOVE = 1.0  # prior standard deviations, for any parameter in one step
_SHORTEST_STEP = 1e-3


class ContinuousFit(NamedTuple):
    white: Float[Leaf, " parameter"]
    log_density: Float[Leaf, ""]  # of the posterior, up to a constant; −∞ if the start overflows
    slopes: Float[Leaf, " parameter"]  # of that, by every parameter
    converged: Bool[Leaf, ""]


class _State(NamedTuple):
    best: ContinuousFit
    covariance: Matrix
    step_size: Scalar
    iterations: Int[Array, ""]


def fit(
    record: TimedRecord, model: ContinuousModel, start: Vector, covariance: Matrix, most_iterations: Int[Array, ""]
) -> ContinuousFit:
    """`covariance` is a guess at the posterior's. A parameter that has none stays at its start."""

    def log_density(white: Vector) -> Scalar:
        return log_likelihood(record, model, white) - white @ white / 2

    def unfinished(now: _State) -> Bool[Array, ""]:
        return ~now.best.converged & (now.step_size > _SHORTEST_STEP) & (now.iterations < most_iterations)

    def advance(now: _State) -> _State:
        move = now.covariance @ now.best.slopes
        move *= now.step_size / jnp.maximum(jnp.abs(move).max() / _LONGEST_MOVE, 1)
        value, slopes = jax.value_and_grad(log_density)(now.best.white + move)
        finite = jnp.isfinite(value + slopes.sum())
        accepted, change = finite & (value > now.best.log_density), now.best.slopes - slopes
        informative = accepted & (move @ change > 0)
        covariance = jnp.where(informative, _with_secant(now.covariance, move, change), now.covariance)
        settled = slopes @ covariance @ slopes / 2 < _TOLERANCE
        best = choose(accepted, ContinuousFit(now.best.white + move, value, slopes, settled), now.best)
        step_size = jnp.where(accepted, jnp.minimum(2 * now.step_size, 1), now.step_size / 3)
        return _State(best, covariance, step_size, now.iterations + 1)

    nothing = ContinuousFit(start, jnp.array(-jnp.inf, start.dtype), jnp.zeros_like(start), jnp.array(False))
    return lax.while_loop(unfinished, advance, _State(nothing, covariance, jnp.ones_like(start[0]), jnp.array(0))).best


def _with_secant(covariance: Matrix, move: Vector, change: Vector) -> Matrix:
    image, product = covariance @ change, move @ change
    crossed = jnp.outer(move, image)
    return covariance + ((1 + change @ image / product) * jnp.outer(move, move) - crossed - crossed.T) / product
