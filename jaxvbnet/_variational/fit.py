"""Algorithm 1's loop for one structure."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.loops import blank_like, choose
from jaxvbnet._types import Scalar
from jaxvbnet._variational.decay import Integrator, Quadrature
from jaxvbnet._variational.fitter import Candidate, Fitter, Outcome, Structure, response_norms
from jaxvbnet._variational.kernels import tc
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.scoring import scoring_update
from jaxvbnet._variational.state import Factors, State, evaluate, plain_update

_PLAIN = 1e-2  # with a smaller step size, the proposal is the plain update itself


class TCFitter(Fitter):
    """Algorithm 1 as published, in the basis that makes the TC kernel diagonal."""

    integrator: Integrator = Quadrature()
    accelerate: bool = eqx.field(static=True, default=True)

    def basis(self, lags: int) -> Float[np.ndarray, "lag lag"]:
        return tc.basis(lags)

    def prior_root(self, regression: Regression, logits: Float[Array, " parameter"]) -> Float[Array, "block lag lag"]:
        return jax.vmap(jnp.diag)(regression.used * jnp.exp(-regression.log_weights(logits[0]) / 2))

    def cold_start(self, regression: Regression, structure: Structure) -> Factors:
        return Factors.around(regression, structure.log_scale, structure.logits[:, 0])

    def run(self, regression: Regression, active: Bool[Array, " link"], start: Factors) -> Outcome:
        result = fit(regression, self, active, start)
        state = result.state
        candidate = Candidate(
            Structure(active, state.factors.log_scale, state.decay.mode[:, None]),
            state.bound,
            state.mean @ self.basis(state.mean.shape[-1]).T,
            state.gaussian.noise_rate / regression.noise_shape,
            state.decay.acceptance,
        )
        strength = response_norms(candidate.responses)
        return Outcome(candidate, state.factors, strength, result.iterations, result.converged)


class Fit(eqx.Module):
    """The best state so far, and how the iteration stands."""

    state: State
    proposal: Factors  # what the next step evaluates
    step_size: Scalar  # where proposals lie between the plain update (0) and the scoring step (1)
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


def init(regression: Regression, settings: TCFitter, start: Factors) -> Fit:
    """A fit that has evaluated nothing yet."""
    blank = blank_like(evaluate, regression, settings.integrator, start.logit > 0, start)
    state = State(start, blank.decay, blank.gaussian, blank.bound - jnp.inf)
    return Fit(state, start, jnp.ones_like(state.bound), jnp.array(0), jnp.array(False))


def step(regression: Regression, settings: TCFitter, active: Bool[Array, " link"], current: Fit) -> Fit:
    """Evaluate the proposal, keep it unless the bound falls, and make the next one."""
    tried = evaluate(regression, settings.integrator, active, current.proposal)
    gain = tried.bound - current.state.bound
    # A plain update cannot lower the bound. If it seems to, the integration flattered the state before it.
    was_plain = (current.step_size <= _PLAIN) | (not settings.accelerate)
    accepted = jnp.isfinite(tried.bound) & ((gain >= 0) | was_plain)
    state = choose(accepted, tried, current.state)
    step_size = jnp.where(accepted, jnp.clip(2 * current.step_size, 1 / 16, 1), current.step_size / 4)

    proposal, expected_gain = plain_update(regression, state), jnp.abs(gain)
    if settings.accelerate:
        leap, expected_gain = scoring_update(regression, active, state)
        blend = jax.tree.map(lambda safe, bold: safe + step_size * (bold - safe), proposal, leap)
        proposal = choose((step_size > _PLAIN) & jnp.isfinite(expected_gain), blend, proposal)
    proposal = jax.vmap(choose)(active, proposal, state.factors)

    # A fit has also arrived when a step fails, or goes nowhere, whose gain would be lost in the integrator's own error.
    noise = settings.integrator.noise * active.sum()
    lost = (~accepted | (gain == 0)) & (jnp.maximum(current.step_size, 1 / 16) * expected_gain < noise)
    arrived = (expected_gain < settings.tolerance + settings.accelerate * noise / 20) | lost
    return Fit(state, proposal, step_size, current.iterations + 1, arrived & jnp.isfinite(state.bound))


def fit(regression: Regression, settings: TCFitter, active: Bool[Array, " link"], start: Factors) -> Fit:
    """Raise the bound of the structure `active` until less than the tolerance is left to gain."""

    def unfinished(current: Fit) -> Bool[Array, ""]:
        return ~current.converged & (current.iterations < settings.max_iterations)

    return lax.while_loop(unfinished, partial(step, regression, settings, active), init(regression, settings, start))
