"""The bound, written for derivatives: no branches on sizes, and no loop that a gradient must pass through."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational.decay import Density, log_uniform
from jaxvbnet._variational.elbo.data import Data, Prior, in_one_precision, regression_of
from jaxvbnet._variational.kernels import tc
from jaxvbnet._variational.regression import Regression

_POINTS = 96  # so many that moving the grid changes nothing


class State(eqx.Module):
    """`q(λ) q(β)` of each link. `q(w, σ)` is always at its optimum given these, so it needs no parameters.

    Attributes:
        log_scale: `log E[λ]`.
        logit_decay: Where `q(β)` lies, as logit β.
        log_moments: Its shape: `q(β) ∝ Π W^½ exp(−½ α W)`, with `α = exp(log_moments) / W(logit_decay)`.
    """

    log_scale: Float[Leaf, "*batch link"]
    logit_decay: Float[Leaf, "*batch link"]
    log_moments: Float[Leaf, "*batch link lag"]


class Posterior(eqx.Module):
    """The variational posterior, for the standardised data.

    Attributes:
        mean: Of the responses `w`, (link, lag).
        covariance: Of the responses, (link, lag, link, lag).
        noise_shape: `q(σ)` is a Gamma distribution.
        noise_rate: Its rate.
        scale_shape: So is each `q(λ)`.
        scale_rate: Their rates, (link,).
        decay_mean: Of each β.
        decay_sd: Of each β.
    """

    mean: Array
    covariance: Array
    noise_shape: Array
    noise_rate: Array
    scale_shape: Array
    scale_rate: Array
    decay_mean: Array
    decay_sd: Array


class Evaluation(eqx.Module):
    bound: Scalar
    posterior: Posterior
    swept: State  # after one sweep of Algorithm 1


def init(data: Data, scale: Leaf = 1.0, decay: Leaf = 0.6) -> State:
    """The state with `E[λ] = scale` and `q(β)` around `decay`: each one number, or one a link."""
    _, links, lags = data.past.shape
    each = jnp.ones(links)
    log_scale, logit = jnp.log(jnp.asarray(scale) * each), jax.scipy.special.logit(jnp.asarray(decay) * each)
    return State(log_scale, logit, jnp.zeros((links, lags), each.dtype))


def bound(state: State, prior: Prior, data: Data) -> Scalar:
    """The lower bound on the log evidence of the standardised data, with all its constants."""
    return evaluate(state, regression_of(data, prior)).bound


def update(state: State, prior: Prior, data: Data) -> State:
    """One sweep of Algorithm 1: `q(λ)`, then `q(β)`, then `q(w, σ)`. It never lowers the bound."""
    return evaluate(state, regression_of(data, prior)).swept


def posterior(state: State, prior: Prior, data: Data) -> Posterior:
    """The moments and parameters of every factor."""
    return evaluate(state, regression_of(data, prior)).posterior


@jax.jit
def evaluate(state: State, regression: Regression) -> Evaluation:
    state, (links, lags) = in_one_precision(state), state.log_moments.shape
    log_weights = regression.log_weights(state.logit_decay)[:, 0]
    decay = jax.vmap(partial(_decay, regression))(state.log_moments - log_weights, state.logit_decay)
    log_mean_weights, beta_terms, decay_mean, decay_sd = decay

    sd = jnp.exp(-(state.log_scale[:, None] + log_mean_weights) / 2).ravel()
    system = sd[:, None] * regression.gram.reshape(len(sd), -1) * sd[None] + jnp.eye(len(sd), dtype=sd.dtype)
    cross = sd * regression.cross.ravel()
    inverse, mean, log_det = _solved(system, cross)
    noise_rate = regression.noise_rate(regression.sum_of_squares - cross @ mean)
    link_terms = regression.scale_terms(state.log_scale) + beta_terms - log_mean_weights.sum(1) / 2

    moments = (regression.noise_shape / noise_rate * mean**2 + jnp.diag(inverse)).reshape(links, lags)
    rate = regression.scale_prior.rate + jnp.exp(-state.log_scale) * moments.sum(1) / 2
    log_scale = jnp.log(regression.scale_shape / rate)
    log_moments = (log_scale - state.log_scale)[:, None] + jnp.log(moments) - log_mean_weights + log_weights

    root = jnp.asarray(np.kron(np.eye(links), tc.basis(lags)), sd.dtype) * sd[None]
    covariance = root @ inverse @ root.T * noise_rate / (regression.noise_shape - 1)
    scale_rate = regression.scale_shape * jnp.exp(-state.log_scale)
    return Evaluation(
        regression.log_evidence(noise_rate, log_det / 2) + link_terms.sum(),
        Posterior(
            (root @ mean).reshape(links, lags),
            covariance.reshape(links, lags, links, lags),
            *(regression.noise_shape, noise_rate, regression.scale_shape, scale_rate, decay_mean, decay_sd),
        ),
        State(log_scale, state.logit_decay, log_moments),
    )


def _decay(regression: Regression, log_alpha: Float[Array, " lag"], guess: Scalar) -> tuple[Array, ...]:
    """`log E[W]`, `½ Σ E[log W] − KL(q ‖ p)`, and the mean and standard deviation of β."""
    mode, sd = lax.stop_gradient(Density(regression, log_alpha[None])).peak(lax.stop_gradient(guess))
    even, spacing = np.linspace(-4.5, 4.5, _POINTS, retstep=True)
    logits = (mode + sd * jnp.asarray(np.sinh(even), sd.dtype)).clip(-30, 30)
    log_w = regression.log_weights(logits)[:, 0]
    log_prior = log_uniform(logits) + jnp.log(sd * jnp.asarray(np.cosh(even) * spacing, sd.dtype))
    load = jnp.exp(jnp.minimum(log_alpha[None] + log_w, 20))  # in the far tails, no 0 · ∞ reaches a derivative
    log_mass = jax.nn.log_softmax(jnp.sum(log_w - load, axis=1) / 2 + log_prior)
    mass, beta = jnp.exp(log_mass), jax.nn.sigmoid(logits)
    mean = mass @ beta
    term = mass @ (log_w.sum(1) / 2 - log_mass + log_prior)
    return jax.nn.logsumexp(log_mass[:, None] + log_w, axis=0), term, mean, jnp.sqrt(mass @ (beta - mean) ** 2)


@jax.custom_jvp
def _solved(system: Float[Array, "n n"], right: Float[Array, " n"]) -> tuple[Array, Array, Scalar]:
    """The inverse, the solution and the log determinant.

    Their derivatives are products alone: batched calls to LAPACK that run side by side can deadlock.
    """
    factor = jnp.linalg.cholesky(system)
    half = lax.linalg.triangular_solve(factor, jnp.eye(len(right), dtype=right.dtype), left_side=True, lower=True)
    return half.T @ half, half.T @ (half @ right), 2 * jnp.log(jnp.diag(factor)).sum()


@_solved.defjvp
def _solved_slopes(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
    (inverse, solution, log_det), (system, right) = _solved(*primals), tangents
    slopes = -inverse @ system @ inverse, inverse @ (right - system @ solution), jnp.sum(inverse * system)
    return (inverse, solution, log_det), slopes
