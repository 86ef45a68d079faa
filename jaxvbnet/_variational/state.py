"""The variational state, its bound, and the paper's plain updates."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxvbnet._types import Scalar
from jaxvbnet._variational import gaussian
from jaxvbnet._variational.decay import Decay, Integrator, summarise
from jaxvbnet._variational.gaussian import Gaussian
from jaxvbnet._variational.regression import Regression


class Factors(eqx.Module):
    """The parameters of `q(λ) q(β)`. With the data they determine all the rest."""

    log_scale: Float[Array, " link"]  # log E[λ] = log(a_λ / b_λ)
    log_alpha: Float[Array, "link block lag"]  # α is the coefficient of −½ W in log p̂(β)
    logit: Float[Array, " link"]  # near the mode of q(β); only a starting point for finding it

    @classmethod
    def around(
        cls, regression: Regression, log_scale: Float[Array, " link"], logit: Float[Array, " link"]
    ) -> "Factors":
        return cls(log_scale, -regression.log_weights(logit), logit)


class State(eqx.Module):
    """`q(w, σ) q(λ) q(β)` right after the update of `q(w, σ)`."""

    factors: Factors
    decay: Decay  # one for each link; zero for absent ones
    gaussian: Gaussian
    bound: Scalar

    @property
    def log_precision(self) -> Float[Array, "link block lag"]:
        return _log_precision(self.factors, self.decay)

    @property
    def mean(self) -> Float[Array, "link block lag"]:
        """`E[v]`, the impulse responses as differences."""
        return self.gaussian.mean * jnp.exp(-self.log_precision / 2)


@jax.jit
def evaluate(regression: Regression, integrator: Integrator, active: Bool[Array, " link"], factors: Factors) -> State:
    """Update `q(w, σ)` for the structure `active`, and compute the bound."""
    decay = integrator.over_links(partial(summarise, regression, integrator), active, factors.log_alpha, factors.logit)
    posterior = gaussian.update(regression, active, _log_precision(factors, decay), directions(decay))
    links = jnp.where(active, _link_terms(regression, factors, decay, posterior), 0)
    bound = regression.log_evidence(posterior.noise_rate, posterior.half_log_det) + links.sum()
    return State(factors, decay, posterior, bound)


def directions(decay: Decay) -> Float[Array, "link 2 block lag"]:
    """The two ways in which a link's log prior precisions can move: together, or by β with lag 1 held still."""
    return jnp.stack([jnp.ones_like(decay.slopes), decay.slopes - decay.slopes[:, :1, :1]], axis=1)


def second_moments(regression: Regression, posterior: Gaussian) -> Float[Array, "link block lag"]:
    """`E[λ] E[W] E[σ v²]`: each coefficient's square over its prior variance."""
    return regression.noise_shape / posterior.noise_rate * posterior.mean**2 + posterior.variance


def plain_update(regression: Regression, state: State) -> Factors:
    """One sweep of Algorithm 1: `q(λ)`, then `q(β)`."""
    moments, old = second_moments(regression, state.gaussian), state.factors
    total = jnp.where(regression.used, moments, 0).sum((1, 2))
    rate = regression.scale_prior.rate + jnp.exp(-old.log_scale) * total / 2
    log_scale = jnp.log(regression.scale_shape / rate)
    log_alpha = log_scale[:, None, None] + jnp.log(moments) - state.log_precision
    return Factors(log_scale, log_alpha, state.decay.mode)


def _log_precision(factors: Factors, decay: Decay) -> Float[Array, "link block lag"]:
    return factors.log_scale[:, None, None] + decay.log_mean_weights


def _link_terms(regression: Regression, factors: Factors, decay: Decay, posterior: Gaussian) -> Float[Array, " link"]:
    """What each link pays because λ and β are uncertain."""
    # With a sampled E[W], q(w, σ) is a little off its optimum. Charging for that keeps this a true lower bound.
    per_lag = decay.log_mean_weights + jnp.expm1(-decay.log_error) * second_moments(regression, posterior)
    beta_terms = decay.bound_term - jnp.where(regression.used, per_lag, 0).sum((1, 2)) / 2
    return regression.scale_terms(factors.log_scale) + beta_terms
