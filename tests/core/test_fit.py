from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import draw, marginal, regression_of, tc
from scipy.linalg import block_diag
from scipy.special import digamma, expit, gammaln, logit, logsumexp
from scipy.stats import gamma

from jaxvbnet._variational import fit as algorithm
from jaxvbnet._variational.decay import Quadrature, Sampler
from jaxvbnet._variational.fit import TCFitter
from jaxvbnet._variational.kernels.tc import basis
from jaxvbnet._variational.regression import Gamma
from jaxvbnet._variational.state import Factors, evaluate, plain_update

pytestmark = pytest.mark.usefixtures("x64")

_fit = jax.jit(algorithm.fit)


def cold(regression):
    links = len(regression.cross)
    return jnp.ones(links, bool), Factors.around(regression, jnp.zeros(links), jnp.full(links, logit(0.6)))


def fit(regression, **settings):
    return _fit(regression, TCFitter(**settings), *cold(regression))


def two_experiments(seed, links=3):
    return [draw(seed, 40, links, 6), draw(seed + 100, 25, links, 3)]


@jax.jit
def plain_bounds(regression, active, factors):
    def sweep(factors, _):
        state = evaluate(regression, Quadrature(), active, factors)
        return plain_update(regression, state), state.bound

    return jax.lax.scan(sweep, factors, length=300)[1]


@pytest.mark.parametrize("seed", range(4))
def test_plain_updates_never_lower_the_bound(seed):
    regression = regression_of(*two_experiments(seed))
    bounds = plain_bounds(regression, *cold(regression))
    assert np.diff(bounds).min() > -1e-7
    assert bounds[-1] > bounds[0] + 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_accelerated_fit_is_a_fixed_point_of_the_plain_updates(seed):
    regression = regression_of(*two_experiments(seed))
    result = fit(regression, tolerance=1e-9)
    assert result.converged
    assert result.iterations < 150
    active, start = cold(regression)
    after = evaluate(regression, Quadrature(), active, plain_update(regression, result.state))
    np.testing.assert_allclose(after.log_precision, result.state.log_precision, atol=1e-3)
    assert plain_bounds(regression, active, result.state.factors)[-1] == pytest.approx(
        float(result.state.bound), abs=1e-5
    )
    assert result.state.bound > plain_bounds(regression, active, start)[-1] - 1e-5


@pytest.mark.parametrize("prior", [Gamma(), Gamma(3.0, 2.0)])
def test_bound_lies_below_the_evidence_by_brute_force(prior):
    blocks = [draw(0, 14, 1, 3), draw(1, 10, 1, 2)]
    log_scales, logits = np.linspace(-14, 10, 49), np.linspace(-10, 10, 41)
    log_joint = [
        marginal(blocks, {0: lambda lags, beta=beta, scale=log_scale: tc(beta, lags) / np.exp(scale)})[0]
        + gamma.logpdf(np.exp(log_scale), prior.shape, scale=1 / prior.rate)
        + log_scale
        + np.log(beta * (1 - beta))
        for log_scale in log_scales
        for beta in expit(logits)
    ]
    evidence = logsumexp(log_joint) + np.log(0.5 * 0.5)
    bound = fit(regression_of(*blocks, scale_prior=prior)).state.bound
    assert evidence - 2 < bound < evidence


def test_bound_and_mean_match_the_dense_formulas_for_separate_experiments():
    blocks = two_experiments(0, links=2)
    regression = regression_of(*blocks)
    state = fit(regression, max_iterations=3).state
    a0 = b0 = 1e-3
    a_scale, scale = a0 + (6 + 3) / 2, np.exp(state.factors.log_scale)
    grid = np.linspace(-5, 9, 1401)
    betas, bound, precisions = expit(grid), 0.0, [[], []]

    for link in range(2):
        inverses = [np.array([np.linalg.inv(tc(beta, lags)) for beta in betas]) for lags in (6, 3)]
        trace = log_det = 0
        for block, inverse in enumerate(inverses):
            upper = np.triu(np.ones(inverse.shape[1:]))
            moment = upper * np.exp(state.factors.log_alpha[link, block, : len(upper)]) @ upper.T
            trace, log_det = trace + np.sum(inverse * moment, (1, 2)), log_det + np.linalg.slogdet(inverse)[1]
        log_mass = (log_det - trace) / 2 + np.log(betas * (1 - betas) * (grid[1] - grid[0]))
        mass, b_scale = np.exp(log_mass - logsumexp(log_mass)), a_scale / scale[link]
        for block, inverse in enumerate(inverses):
            precisions[block].append(scale[link] * np.tensordot(mass, inverse, 1))
        mean_log = digamma(a_scale) - np.log(b_scale)
        log_prior = a0 * np.log(b0) - gammaln(a0) + (a0 - 1) * mean_log - b0 * scale[link]
        bound += 9 / 2 * mean_log + log_prior + gamma.entropy(a_scale, scale=1 / b_scale)
        bound += logsumexp(log_mass) + mass @ trace / 2

    shape, rate = a0 + 65 / 2, b0
    for block, (phi, y) in enumerate(blocks):
        flat, lags = phi.reshape(len(y), -1), phi.shape[2]
        precision = flat.T @ flat + block_diag(*precisions[block])
        mean = np.linalg.solve(precision, flat.T @ y)
        rate += (y @ y - mean @ precision @ mean) / 2
        bound -= np.linalg.slogdet(precision)[1] / 2
        np.testing.assert_allclose((state.mean @ basis(6).T)[:, block, :lags].ravel(), mean, atol=1e-5)
    bound += -65 / 2 * np.log(2 * np.pi) + a0 * np.log(b0) - gammaln(a0) + gammaln(shape) - shape * np.log(rate)
    assert state.bound == pytest.approx(bound, abs=1e-4)


@pytest.mark.parametrize("rows", [15, 80])
def test_matches_the_reference_on_the_same_regression(reference, rows):
    phi, y = draw(0, rows, 3, 8)
    regression = regression_of((phi, y))
    for sweeps in (1, 20):
        bound, _ = reference.fit(phi.cumsum(2), y, iterations=sweeps, points=1201 * 4)
        assert fit(regression, accelerate=False, max_iterations=sweeps).state.bound == pytest.approx(bound, abs=0.02)
    bound, responses = reference.fit(phi.cumsum(2), y, tolerance=1e-8, iterations=20_000, points=1000)
    state = fit(regression, tolerance=1e-7).state
    assert state.bound == pytest.approx(bound, abs=5e-3)
    np.testing.assert_allclose((state.mean @ basis(8).T)[:, 0], responses, atol=2e-3)


@pytest.mark.slow
def test_absent_links_leave_no_trace_in_the_bound():
    phi, y = draw(0, 60, 8, 4)
    regression = regression_of((phi, y))
    masked = _fit(regression, TCFitter(tolerance=1e-8), jnp.isin(jnp.arange(8), jnp.array([0, 6])), cold(regression)[1])
    alone = fit(regression_of((phi[:, [0, 6]], y)), tolerance=1e-8)
    assert masked.state.bound == pytest.approx(float(alone.state.bound), abs=1e-6)
    empty = _fit(regression, TCFitter(), jnp.zeros(8, bool), cold(regression)[1])
    assert empty.state.bound == pytest.approx(marginal([(phi, y)], {})[0])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_sampled_fit_reaches_the_bound_of_the_quadrature(seed):
    regression = regression_of(*two_experiments(seed))
    sampled = fit(regression, integrator=Sampler.seeded(seed))
    assert sampled.converged
    assert -1e-3 < fit(regression, tolerance=1e-6).state.bound - sampled.state.bound < 0.15
    assert np.all(sampled.state.decay.acceptance > 0)


@pytest.mark.parametrize(("rows", "noise"), [(80, 0.0), (15, 0.0), (15, 0.5)])
def test_noiseless_data_and_fewer_rows_than_columns_stay_finite(rows, noise):
    regression = regression_of(draw(0, rows, 3, 8, noise))
    result = fit(regression)
    assert result.converged
    assert np.isfinite(result.state.bound)
    assert np.isfinite(result.state.mean).all()


@pytest.mark.slow
def test_a_sampled_fit_ends_when_a_step_leaves_it_exactly_where_it_was():
    regression = regression_of(*two_experiments(0))
    settings, (active, _) = TCFitter(tolerance=-np.inf, integrator=Sampler.seeded(0)), cold(regression)
    end, step = fit(regression, integrator=settings.integrator).state.factors, jax.jit(algorithm.step)
    first = step(regression, settings, active, algorithm.init(regression, settings, end))
    assert not first.converged
    assert step(regression, settings, active, replace(first, proposal=end)).converged


def test_a_fit_that_is_cut_short_says_so():
    result = fit(regression_of(*two_experiments(0)), max_iterations=2)
    assert (result.iterations, result.converged) == (2, False)


@pytest.mark.parametrize("log_scale", [-18.0, 8.0])
@pytest.mark.parametrize("start", [-6.0, -0.5, 5.0])
def test_a_start_that_is_far_off_neither_stalls_nor_inflates_the_bound(log_scale, start):
    phi, _ = draw(0, 80, 3, 8)
    regression = regression_of((phi, phi[:, 0] @ (-0.8) ** np.arange(8) + phi[:, 1, 0]))
    far = Factors.around(regression, jnp.full(3, log_scale), jnp.full(3, start))
    result = _fit(regression, TCFitter(), jnp.arange(3) < 2, far)
    near = _fit(regression, TCFitter(), jnp.arange(3) < 2, cold(regression)[1])
    assert result.converged
    assert result.state.bound < near.state.bound + 0.01
