"""Algorithm 1's fixed point and the bound there, differentiated by the implicit function theorem."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._numerics.linalg import vectorised
from jaxvbnet._types import Scalar
from jaxvbnet._variational import fit as accelerated
from jaxvbnet._variational.elbo.bound import State, evaluate, init
from jaxvbnet._variational.elbo.data import Data, Prior, in_one_precision, regression_of
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.state import Factors

_NEWTON_STEPS, _SWEEPS = 30, 100

Unknowns = Float[Array, "link 1+lag"]  # `log_scale` beside `log_moments`


def fit(prior: Prior, data: Data, start: State | None = None) -> State:
    """The fixed point of Algorithm 1 that `start` leads to, by default from `init(data)`.

    Its derivatives with respect to `prior` and `data` cost one linear solve, whatever the number of iterations.
    """
    return _fixed_point(regression_of(data, prior), init(data) if start is None else start)


def converged_bound(prior: Prior, data: Data, start: State | None = None) -> Scalar:
    """`bound(fit(prior, data), prior, data)`. Its gradient needs no solve, since that of the state is zero there."""
    return _highest(regression_of(data, prior), init(data) if start is None else start)


@jax.custom_jvp
def _fixed_point(regression: Regression, start: State) -> State:
    return _solve(regression, start)


@_fixed_point.defjvp
def _fixed_point_slopes(primals: tuple[Regression, State], tangents: tuple[Regression, State]) -> tuple[State, State]:
    regression, state = primals[0], _fixed_point(*primals)
    unknowns, decay = _unknowns(state), state.logit_decay
    push = jax.jvp(lambda moved: _residual(unknowns, decay, moved), (regression,), tangents[:1])[1]
    move = -(jnp.linalg.inv(_jacobian(unknowns, decay, regression)) @ push.ravel()).reshape(unknowns.shape)
    return state, _state(move, jnp.zeros_like(decay))


@jax.custom_jvp
def _highest(regression: Regression, start: State) -> Scalar:
    return evaluate(_solve(regression, start), regression).bound


@_highest.defjvp
def _highest_slope(primals: tuple[Regression, State], tangents: tuple[Regression, State]) -> tuple[Scalar, Scalar]:
    state = _fixed_point(*primals)
    slope = jax.jvp(lambda moved: evaluate(state, moved).bound, primals[:1], tangents[:1])
    return slope[0], slope[1]


@jax.jit
def _solve(regression: Regression, start: State) -> State:
    """The fit of `infer`, then Newton's steps, and plain sweeps where one of those comes no closer."""
    start = in_one_precision(start)
    log_alpha = start.log_moments[:, None] - regression.log_weights(start.logit_decay)
    factors, active = Factors(start.log_scale, log_alpha, start.logit_decay), jnp.ones(len(log_alpha), bool)
    with vectorised(True):
        found = accelerated.fit(regression, accelerated.TCFitter(tolerance=1e-6), active, factors).state
    factors, decay = found.factors, found.decay.mode
    rough = State(factors.log_scale, decay, (factors.log_alpha + regression.log_weights(decay))[:, 0])

    def distance(unknowns: Unknowns) -> Scalar:
        return jnp.abs(_residual(unknowns, decay, regression)).max()

    def swept(unknowns: Unknowns) -> Unknowns:
        return lax.fori_loop(0, _SWEEPS, lambda _, at: at + _residual(at, decay, regression), unknowns)

    def improve(carry: tuple[Unknowns, Array, Array]) -> tuple[Unknowns, Array, Array]:
        unknowns, _, count = carry
        residual = _residual(unknowns, decay, regression)
        move = jnp.linalg.solve(_jacobian(unknowns, decay, regression), residual.ravel()).reshape(unknowns.shape)
        newton = unknowns - move / jnp.maximum(jnp.abs(move).max(), 1)
        before = jnp.abs(residual).max()
        closer, far = distance(newton) < before, before > jnp.finfo(before.dtype).eps ** 0.5
        following = lax.cond(~closer & far, swept, lambda at: jnp.where(closer, newton, at), unknowns)
        return following, closer | far, count + 1

    first = _unknowns(rough), jnp.array(True), jnp.array(0)
    return _state(lax.while_loop(lambda carry: carry[1] & (carry[2] < _NEWTON_STEPS), improve, first)[0], decay)


def _residual(unknowns: Unknowns, decay: Float[Array, " link"], regression: Regression) -> Unknowns:
    return _unknowns(evaluate(_state(unknowns, decay), regression).swept) - unknowns


def _jacobian(unknowns: Unknowns, decay: Float[Array, " link"], regression: Regression) -> Float[Array, "n n"]:
    return jax.jacfwd(_residual)(unknowns, decay, regression).reshape(unknowns.size, -1)


def _unknowns(state: State) -> Unknowns:
    return jnp.column_stack([state.log_scale, state.log_moments])


def _state(unknowns: Unknowns, decay: Float[Array, " link"]) -> State:
    return State(unknowns[:, 0], decay, unknowns[:, 1:])
