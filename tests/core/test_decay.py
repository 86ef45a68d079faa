import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import draw, regression_of
from scipy.special import logit, logsumexp

from jaxvbnet._variational import metropolis
from jaxvbnet._variational.decay import Density, Quadrature, Sampler, summarise

pytestmark = pytest.mark.usefixtures("x64")

BETAS = [0.004, 0.06, 0.5, 0.95, 0.997]
summarise = jax.jit(summarise)


def weights(beta, lags):
    lag = np.arange(1, lags + 1)
    return 1 / (np.power.outer(beta, lag) * np.power.outer(1 - beta, lag < lags))


def case(beta, lags):
    """A q(β) that peaks near `beta`."""
    alpha = np.random.default_rng(lags).uniform(0.5, 1.5, lags) / weights(np.array(beta), lags)
    return regression_of(draw(0, 5, 1, lags)), alpha


def brute_force(alpha):
    """log Z, E[W] and E[β] on a very fine grid."""
    grid = np.linspace(-14, 25, 100_001)
    beta = 1 / (1 + np.exp(-grid))
    w = weights(beta, len(alpha))
    log_mass = np.sum(np.log(w) - alpha * w, axis=1) / 2 + np.log(beta * (1 - beta) * (grid[1] - grid[0]))
    mass = np.exp(log_mass - logsumexp(log_mass))
    return logsumexp(log_mass), mass @ w, mass @ beta


@pytest.mark.parametrize("lags", [1, 3, 20])
@pytest.mark.parametrize("beta", BETAS)
def test_quadrature_matches_brute_force_from_a_poor_guess(beta, lags):
    regression, alpha = case(beta, lags)
    decay = summarise(regression, Quadrature(), jnp.log(alpha)[None], jnp.array(0.0))
    log_normaliser, mean_weights, _ = brute_force(alpha)
    assert decay.bound_term == pytest.approx(log_normaliser + alpha @ mean_weights / 2, abs=1e-3)
    np.testing.assert_allclose(np.exp(decay.log_mean_weights[0]), mean_weights, rtol=3e-3)


@pytest.mark.parametrize("beta", BETAS)
def test_sampler_agrees_with_quadrature_within_monte_carlo_error(beta):
    regression, alpha = case(beta, 10)
    arguments = jnp.log(alpha)[None], jnp.array(logit(beta))
    exact = np.exp(summarise(regression, Quadrature(), *arguments).log_mean_weights)
    runs = [summarise(regression, Sampler.seeded(seed, 32, 1500), *arguments) for seed in range(16)]
    ratios = np.exp([run.log_mean_weights for run in runs]) / exact
    error = ratios.std(0, ddof=1) / np.sqrt(len(runs))
    assert np.all(np.abs(ratios.mean(0) - 1) < 4 * error)
    assert 0 < error.max() < 0.02
    assert all(0 < run.acceptance < 1 for run in runs)


def run_chains(log_density, start, steps):
    def run(uniforms):
        def advance(chain, pair):
            chain, _ = metropolis.step(log_density, 0.1, chain, pair)
            return chain, None

        first = jnp.array(start)
        return jax.lax.scan(advance, metropolis.Chain(first, log_density(first)), uniforms)[0].position

    return np.asarray(jax.jit(jax.vmap(run))(np.random.default_rng(0).random((2000, steps, 2))))


@pytest.mark.parametrize("beta", [0.04, 0.97])
def test_chains_find_the_density_from_a_wrong_start(beta):
    regression, alpha = case(beta, 4)
    density = Density(regression, jnp.log(alpha)[None])
    ends = run_chains(lambda x: density.log(jax.scipy.special.logit(x)), 0.5, 1000)
    assert abs(ends.mean() - brute_force(alpha)[2]) < 4 * ends.std() / np.sqrt(len(ends))


def test_the_window_does_not_bias_the_edges():
    """Without the ratio of proposal densities, the strips at the edges get too little of a flat density."""
    ends = run_chains(jnp.zeros_like, 0.5, 1500)
    for strip in (ends < 0.05, ends > 0.95):
        assert strip.mean() == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / len(ends)))
