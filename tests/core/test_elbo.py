"""The differentiable bound, against finite differences, the bound of `infer`, and NUTS."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
import pytest
from jax.flatten_util import ravel_pytree
from oracles import chain, tc
from scipy.stats import gamma, norm

from jaxvbnet import InputError, elbo, infer, mcmc

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]

SERIES, PRIOR = np.hstack(chain(0)), elbo.Prior()
lagged = partial(elbo.lagged, target=0, lags=5, sources=[0, 4])


@pytest.fixture(scope="module")
def solved():
    with jax.enable_x64(True):
        return lagged(SERIES), elbo.fit(PRIOR, lagged(SERIES))


def slope(function, point, direction, step=1e-5):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def test_the_bound_and_the_responses_are_those_of_infer(solved):
    data, state = solved
    network = infer(SERIES[:, :4], SERIES[:, 4], "backward", lags=5, integrator="quadrature")
    assert elbo.bound(state, PRIOR, data) == pytest.approx(network.fits().bound[0], abs=2e-3)
    np.testing.assert_allclose(elbo.posterior(state, PRIOR, data).mean[0], network.coefficients()[0, 0], atol=1e-3)


def test_gradients_and_the_hessian_match_finite_differences(solved):
    data, _ = solved
    point, unravel = ravel_pytree((elbo.init(data, jnp.array([0.5, 3.0]), 0.4), elbo.Prior(0.5, 0.2, 1.5, 0.7), data))
    value = jax.jit(lambda flat: elbo.bound(*unravel(flat)))
    gradient = jax.jit(jax.grad(value))
    rest = jnp.zeros(len(point) - 18)
    for direction in [*np.eye(18, len(point)), np.random.default_rng(0).standard_normal(len(point))]:
        assert gradient(point) @ direction == pytest.approx(slope(value, point, direction).item(), rel=1e-5, abs=1e-6)
    hessian = jax.jit(jax.hessian(lambda own: value(point + jnp.append(own, rest))))(jnp.zeros(18))
    expected = [slope(gradient, point, direction)[:18] for direction in np.eye(18, len(point))]
    np.testing.assert_allclose(hessian, expected, rtol=1e-4, atol=1e-5)


def test_algorithm_1_climbs_to_where_the_gradient_vanishes(solved):
    data, fitted = solved

    def sweep(state, _):
        return elbo.update(state, PRIOR, data), elbo.bound(state, PRIOR, data)

    state, bounds = jax.lax.scan(sweep, elbo.init(data), length=3000)
    assert np.diff(bounds).min() > -1e-9
    assert bounds[-1] == pytest.approx(elbo.bound(fitted, PRIOR, data).item(), abs=1e-7)
    for point in (state, fitted):
        assert abs(ravel_pytree(jax.grad(elbo.bound)(point, PRIOR, data))[0]).max() < 1e-6


def test_optax_reaches_the_same_bound(solved):
    data, fitted = solved
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 2000))

    def ascend(carry, _):
        state, memory = carry
        step, memory = optimiser.update(jax.grad(lambda own: -elbo.bound(own, PRIOR, data))(state), memory)
        return (optax.apply_updates(state, step), memory), None

    (state, _), _ = jax.lax.scan(ascend, (elbo.init(data), optimiser.init(elbo.init(data))), length=2000)
    assert elbo.bound(state, PRIOR, data) == pytest.approx(elbo.bound(fitted, PRIOR, data).item(), abs=1e-3)


def test_vmap_gives_what_a_loop_gives(solved):
    data, _ = solved

    def at(decay):
        return elbo.bound(elbo.init(data, decay=decay), PRIOR, data)

    decays = jnp.array([0.02, 0.5, 0.97])
    np.testing.assert_allclose(jax.vmap(at)(decays), list(map(at, decays)), rtol=1e-10)


def test_the_converged_bound_has_slopes_in_the_data_and_a_curvature_in_the_prior():
    point, unravel = ravel_pytree((elbo.Prior(0.5, 0.2, 1.5, 0.7), SERIES))

    def converged(flat):
        prior, series = unravel(flat)
        return elbo.converged_bound(prior, lagged(series))

    @jax.jit
    def with_slopes(flat, direction):
        return jax.jvp(jax.value_and_grad(converged), (flat,), (direction,))

    for direction in [*np.eye(4, len(point)), np.random.default_rng(0).standard_normal(len(point)) / 10]:
        (_, gradient), (_, bend) = with_slopes(point, direction)
        value, slopes = (slope(lambda at, k=k: with_slopes(at, at)[0][k], point, direction, 1e-4) for k in (0, 1))
        assert gradient @ direction == pytest.approx(value.item(), rel=1e-5)
        np.testing.assert_allclose(bend, slopes, rtol=1e-3, atol=1e-5)


def test_the_numpyro_model_has_the_density_of_the_formulas(solved):
    data, _ = solved
    white = np.random.default_rng(0).standard_normal((2, 5))
    values = {"precision": 2.0, "offset": 0.1, "scale": np.array([1.5, 4]), "decay": np.array([0.3, 0.7])}
    density, trace = numpyro.infer.util.log_density(mcmc.model, (data,), {}, values | {"white": white})
    w = np.array(trace["responses"]["value"])
    for link in range(2):
        covariance = tc(values["decay"][link], 5) / 2 / values["scale"][link]
        assert w[link] @ np.linalg.solve(covariance, w[link]) == pytest.approx(white[link] @ white[link])
    expected = norm.logpdf(data.present, 0.1 + np.tensordot(data.past, w), 0.5**0.5).sum() + norm.logpdf(white).sum()
    assert density == pytest.approx(expected + gamma.logpdf([2, 1.5, 4], 1e-3, scale=1e3).sum())


def test_nuts_agrees_on_the_responses_and_finds_the_decay_less_certain(solved):
    data, state = solved
    variational = elbo.posterior(state, PRIOR, data)
    kernel = numpyro.infer.NUTS(mcmc.model, init_strategy=mcmc.start(variational, data), target_accept_prob=0.95)
    chain = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=1500, progress_bar=False)
    chain.run(jax.random.key(0), data)
    draws = jax.tree.map(np.array, chain.get_samples())

    sd = np.sqrt(np.einsum("itit->it", variational.covariance))
    assert abs((draws["responses"].mean(axis=0) - variational.mean) / draws["responses"].std(axis=0)).max() < 0.5
    np.testing.assert_allclose(sd[:, 0], draws["responses"].std(axis=0)[:, 0], rtol=0.15)
    assert variational.noise_shape / variational.noise_rate == pytest.approx(draws["precision"].mean(), rel=0.02)
    assert (variational.decay_sd < draws["decay"].std(axis=0) / 1.5).all()


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (SERIES[:6], {}, "over 8 samples"),
        (SERIES * [1, 1, 0, 1, 1], {}, "column 2 of series is constant"),
        (SERIES * [1, np.nan, 1, 1, 1], {}, r"not finite at \[0, 1\]"),
        (SERIES, {"sources": [5]}, "below 5, not 5"),
    ],
)
def test_bad_series_are_named(series, options, message):
    with pytest.raises(InputError, match=message):
        lagged(series, **options)


def test_single_precision_data_are_promoted(solved):
    data, state = solved
    single = elbo.fit(PRIOR, jax.tree.map(lambda leaf: leaf.astype("float32"), data))
    np.testing.assert_allclose(single.log_scale, state.log_scale, atol=1e-4)
