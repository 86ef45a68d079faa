"""The adapter to numpyro."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxvbnet._errors import extra
from jaxvbnet._variational.elbo.bound import Posterior
from jaxvbnet._variational.elbo.data import Data, Prior
from jaxvbnet._variational.kernels import tc

Distribution = Any


def model(
    data: Data,
    prior: Prior | None = None,
    *,
    precision: Distribution = None,
    scale: Distribution = None,
    decay: Distribution = None,
) -> None:
    """One node's regression under the TC kernel, with the priors of `prior`, or numpyro distributions in their place.

    The sites are the noise's `precision` σ, the `offset`, each link's `scale` λ and `decay` β, the responses'
    differences in units of their prior (`white`), the `responses` (link, lag) that follow from these, and `present`.
    """
    numpyro, prior = extra("numpyro", "mcmc"), prior or Prior()
    laws, (rows, links, lags) = numpyro.distributions, data.past.shape
    sigma = numpyro.sample("precision", precision or laws.Gamma(prior.noise_shape, prior.noise_rate))
    offset = numpyro.sample("offset", laws.ImproperUniform(laws.constraints.real, (), ()))
    with numpyro.plate("link", links):
        scales = numpyro.sample("scale", scale or laws.Gamma(prior.scale_shape, prior.scale_rate))
        decays = numpyro.sample("decay", decay or laws.Uniform(0, 1))
        white = numpyro.sample("white", laws.Normal(jnp.zeros(lags), 1).to_event(1))
    differences = white * _prior_sd(sigma, scales, decays, lags)
    responses = numpyro.deterministic("responses", jax.lax.cumsum(differences, axis=1, reverse=True))
    with numpyro.plate("row", rows):
        noise = laws.Normal(offset + jnp.tensordot(data.past, responses), 1 / jnp.sqrt(sigma))
        numpyro.sample("present", noise, obs=data.present)


def start(posterior: Posterior, data: Data) -> Any:  # noqa: ANN401
    """An `init_strategy` for `numpyro.infer.NUTS` that begins at the variational means."""
    sigma, scales = posterior.noise_shape / posterior.noise_rate, posterior.scale_shape / posterior.scale_rate
    differences = -jnp.diff(posterior.mean, axis=1, append=0)
    values = {
        "precision": sigma,
        "offset": jnp.mean(data.present - jnp.tensordot(data.past, posterior.mean)),
        "scale": scales,
        "decay": posterior.decay_mean,
        "white": differences / _prior_sd(sigma, scales, posterior.decay_mean, differences.shape[1]),
    }
    return extra("numpyro.infer", "mcmc").init_to_value(values=values)


def _prior_sd(
    precision: Float[Array, ""], scale: Float[Array, " link"], decay: Float[Array, " link"], lags: int
) -> Float[Array, "link lag"]:
    logit, lag = jax.scipy.special.logit(decay), jnp.arange(1, lags + 1)
    return (
        jnp.exp(-tc.log_weights(logit[:, None], lag[None], lag[None, -1:]) / 2) / jnp.sqrt(precision * scale)[:, None]
    )
