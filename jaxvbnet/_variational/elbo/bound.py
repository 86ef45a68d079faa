"""The bound of one node with all its links, and the posterior there."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxvbnet._numerics.linalg import inverse_factor
from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational.decay import Density, FineQuadrature, normalised
from jaxvbnet._variational.elbo.data import Data, Prior, in_one_precision, regression_of
from jaxvbnet._variational.elbo.families import State, TCFamily, state_at
from jaxvbnet._variational.elbo.optimum import highest_bound, optimum
from jaxvbnet._variational.gaussian import whitened_system
from jaxvbnet._variational.kernels import tc
from jaxvbnet._variational.regression import Regression

_FAMILY = TCFamily()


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


def init(data: Data, scale: Leaf = 1.0, decay: Leaf = 0.6) -> State:
    """The state with `E[λ] = scale` and `q(β)` around `decay`: each one number, or one a link."""
    _, links, lags = data.past.shape
    return state_at(links, lags, scale, decay)


def bound(state: State, prior: Prior, data: Data) -> Scalar:
    """The lower bound on the log evidence of the standardised data, with all its constants."""
    return _FAMILY.bound(in_one_precision(state), *_problem(prior, data))


def update(state: State, prior: Prior, data: Data) -> State:
    """One sweep of Algorithm 1: `q(λ)`, then `q(β)`, then `q(w, σ)`. It never lowers the bound."""
    return _FAMILY.swept(in_one_precision(state), *_problem(prior, data))


def fit(prior: Prior, data: Data, start: State | None = None) -> State:
    """The fixed point of Algorithm 1 that `start` leads to, by default from `init(data)`.

    Its derivatives with respect to `prior` and `data` cost one linear solve, whatever the number of iterations.
    """
    return optimum(_FAMILY, in_one_precision(init(data) if start is None else start), *_problem(prior, data))


def converged_bound(prior: Prior, data: Data, start: State | None = None) -> Scalar:
    """`bound(fit(prior, data), prior, data)`. Its gradient needs no solve, since that of the state is zero there."""
    return highest_bound(_FAMILY, in_one_precision(init(data) if start is None else start), *_problem(prior, data))


def posterior(state: State, prior: Prior, data: Data) -> Posterior:
    """The moments and parameters of every factor."""
    return _posterior(in_one_precision(state), *_problem(prior, data))


def _problem(prior: Prior, data: Data) -> tuple[Regression, Bool[Array, " link"]]:
    return regression_of(data, prior), jnp.ones(data.past.shape[1], bool)


@jax.jit
def _posterior(state: State, regression: Regression, active: Bool[Array, " link"]) -> Posterior:
    found, (links, lags) = _FAMILY.evaluated(state, regression, active), state.log_moments.shape
    sd, noise_rate = jnp.exp(-found.log_precision / 2), found.gaussian.noise_rate
    upper = inverse_factor(whitened_system(regression, jnp.arange(links), sd)[0]).reshape(links, lags, -1)
    root = jnp.einsum("ts,is,isc->itc", tc.basis(lags), sd[:, 0], upper)

    def decay_moments(log_alpha: Float[Array, "1 lag"], guess: Scalar) -> tuple[Scalar, Scalar]:
        _, grid, _ = normalised(Density(regression, log_alpha), FineQuadrature(), guess)
        beta = jax.nn.sigmoid(grid.logits)
        return (mean := grid.weights @ beta), jnp.sqrt(grid.weights @ (beta - mean) ** 2)

    decay_mean, decay_sd = jax.vmap(decay_moments)(found.factors.log_alpha, state.logit_decay)
    return Posterior(
        mean=found.mean[:, 0] @ tc.basis(lags).T,
        covariance=jnp.tensordot(root, root, (2, 2)) * noise_rate / (regression.noise_shape - 1),
        noise_shape=regression.noise_shape,
        noise_rate=noise_rate,
        scale_shape=regression.scale_shape,
        scale_rate=regression.scale_shape * jnp.exp(-state.log_scale),
        decay_mean=decay_mean,
        decay_sd=decay_sd,
    )
