"""The joint model's likelihood, derivatives, fit and filter, against slow and obvious versions."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from joint_systems import LINKS, VARIANCES, conditional, dense_covariance, sampled, system_of
from numpyro.infer import MCMC, NUTS
from scipy import stats
from scipy.special import logsumexp

from jaxvbnet._data.spectra import band_spectra
from jaxvbnet._joint.fitting import Fitted, JointFitter
from jaxvbnet._joint.likelihood import derivatives, whittle
from jaxvbnet._joint.likelihood.expansion import expansion, screened
from jaxvbnet._joint.likelihood.fit import _shortened, fit
from jaxvbnet._joint.likelihood.inverses import SMALL, inverses
from jaxvbnet._joint.likelihood.stability import is_stable
from jaxvbnet._joint.likelihood.whittle import Fourier, JointModel, Pairs
from jaxvbnet._joint.moves import Neighbourhood
from jaxvbnet._joint.odds import joint_odds
from jaxvbnet._joint.offers import offers_of
from jaxvbnet._joint.programs import JointPrograms
from jaxvbnet._joint.shapes import RANK, shapes
from jaxvbnet._joint.structure import JointPrior, JointStructure
from jaxvbnet._numerics.loops import vectorised
from jaxvbnet._system import kalman
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.innovations import imputed, innovations

pytestmark = pytest.mark.usefixtures("x64")

SYSTEM = system_of()
WITHOUT_INPUT = system_of(
    {(min(target, 4), min(source, 4)): own for (target, source), own in LINKS.items() if source != 4}, inputs=0
)
PAIR = system_of({(0, 0): {1: 0.6}, (1, 1): {1: 0.3}, (1, 0): {0: 0.3, 1: 0.5}}, [[1, 0.5], [0, 0], [0, 0]], 0, 0)
BOTH = pytest.mark.parametrize(
    "system", [SYSTEM, pytest.param(WITHOUT_INPUT, marks=pytest.mark.slow)], ids=["input", "no input"]
)
SIZE = 0.5  # the prior standard deviation of a coefficient


def offers(*arguments):
    found = jax.tree.map(np.array, jax.jit(expansion)(*arguments))
    return offers_of(found, 1, np.arange(len(found.slopes)), len(found.slopes))


def model_of(system, spectra):
    """A parameter for each coefficient of the system, and the values at which the model is the system."""
    roots, values = np.zeros((*system.responses.shape, 2)), np.zeros((len(system.responses), 2))
    for root, value, response in zip(roots, values, system.responses, strict=True):
        lags = np.flatnonzero(response)
        root[lags, np.arange(len(lags))], value[: len(lags)] = SIZE, response[lags] / SIZE
    added = np.array([noise.spectrum(spectra.omega) for noise in ADDED_NOISES])
    medians, sds = np.log(np.maximum(system.variances, 1e-30)), np.full(system.variances.shape, 0.7)
    links = Pairs(system.targets, system.sources)
    model = JointModel(links, roots, added, medians, sds, np.ones(system.causes), np.arange(values.size))
    return model, np.append(values, 0 * sds)


def case(system, seed, samples=1000):
    spectra = band_spectra([sampled(system, samples, seed)[0]])
    return spectra, *model_of(system, spectra)


def nearby(white, seed):
    return white + 0.1 * np.random.default_rng(seed).standard_normal(len(white))


def adjoint(matrices):
    return matrices.conj().swapaxes(1, 2)


def inverted(matrices):
    """With the log of the determinants' moduli, by Gauss and Jordan: JAX's batched LAPACK calls can deadlock."""
    xp, size, log_volumes = matrices.__array_namespace__(), matrices.shape[1], 0
    both = xp.concatenate([matrices, np.broadcast_to(np.eye(size), matrices.shape)], axis=2)
    for k, unit in enumerate(np.eye(size)):
        pivots = both[:, k, k, None, None]
        both = both - (both[:, :, k, None] - unit[:, None]) * both[:, None, k] / pivots
        log_volumes += xp.log(xp.abs(pivots[:, 0, 0]))
    return both[:, :, size:], log_volumes


def given_inputs(spectra, model, white, xp=np):
    """The nodes' response to the inputs in each band, and the spectrum of the rest."""
    (links, lags, rank), nodes, channels = model.roots.shape, model.log_sds.shape[1], spectra.periodogram.shape[1]
    states = np.eye(channels + len(model.hidden_variances))
    responses = xp.einsum("lkr,lr->lk", model.roots, white[: links * rank].reshape(links, rank))
    drive, *added = xp.exp(model.log_medians + model.log_sds * white[links * rank :].reshape(-1, nodes))
    by_link = np.exp(-1j * np.outer(spectra.omega, np.arange(lags))) @ responses.T
    places = np.einsum("li,lj->lij", states[model.links.targets], states[model.links.sources])
    transfer = inverted(states - xp.tensordot(by_link, places, 1))[0][:, :nodes]
    own, hidden = transfer[:, :, :nodes], transfer[:, :, channels:]
    diagonal = sum(
        shape[:, None] * variances[None] for shape, variances in zip(model.added_spectra, added, strict=True)
    )
    rest = (own * drive) @ adjoint(own) + hidden @ adjoint(hidden) + diagonal[:, :, None] * np.eye(nodes)
    return transfer[:, :, nodes:channels], rest


def dense_likelihood(white, spectra, model, xp=np):
    """Of the nodes given the inputs."""
    response, rest = given_inputs(spectra, model, white, xp)
    nodes = response.shape[1]
    residual = xp.concatenate([np.broadcast_to(np.eye(nodes), rest.shape), -response], axis=2)
    precision, log_volumes = inverted(rest)
    misfit = xp.trace(precision @ residual @ spectra.periodogram @ adjoint(residual), axis1=1, axis2=2)
    return -spectra.counts @ (log_volumes + misfit.real)


@jax.jit
def closed_forms(spectra, model, white):
    fourier = Fourier.of(spectra, model)
    at = whittle.local(spectra, model, fourier, white)
    information = derivatives.information(spectra, model, fourier, derivatives.products(spectra, at))
    return at.log_likelihood, derivatives.gradient(spectra, model, fourier, at), information


def fitted(spectra, model, start):
    return jax.tree.map(np.array, jax.jit(fit)(spectra, model, start, -np.inf, 100))


@BOTH
def test_the_likelihood_is_the_dense_formula(system):
    for seed in range(3):
        spectra, model, white = case(system, seed)
        white = nearby(white, seed)
        assert closed_forms(spectra, model, white)[0] == pytest.approx(dense_likelihood(white, spectra, model), 1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_two_systems_differ_by_as_much_as_under_the_kalman_filter(seed):
    series = sampled(SYSTEM, 6000, seed)[0]
    spectra = band_spectra([series])
    others = [
        replace(SYSTEM, responses=0.7 * SYSTEM.responses),
        replace(SYSTEM, variances=SYSTEM.variances * [[2], [1], [1]]),
        replace(SYSTEM, variances=SYSTEM.variances * [[1], [5], [1]]),
        system_of(LINKS | {(1, 0): {1: 0.6, 2: 0.2}}),
    ]
    banded = np.array([closed_forms(spectra, *model_of(own, spectra))[0] for own in (SYSTEM, *others)])
    exact = np.array([kalman.log_likelihood(own, series) for own in (SYSTEM, *others)])
    assert (exact[0] - exact[1:] > 300).all()
    np.testing.assert_allclose(banded[0] - banded[1:], exact[0] - exact[1:], rtol=0.15)  # the taper costs 5%


@BOTH
@pytest.mark.slow
def test_the_gradient_and_the_information_are_those_of_automatic_differentiation(system):
    """The information is the curvature where the periodogram is the model's own spectrum."""
    spectra, model, white = case(system, 0)
    white, nodes = nearby(white, 0), system.nodes
    slopes = jax.jit(jax.grad(lambda own: dense_likelihood(own, spectra, model, jnp)))(white)
    np.testing.assert_allclose(closed_forms(spectra, model, white)[1], slopes, rtol=1e-6, atol=1e-6)

    (response, rest), inputs = given_inputs(spectra, model, white), spectra.periodogram[:, nodes:, nodes:]
    cross = response @ inputs
    ideal = spectra._replace(
        periodogram=np.block([[rest + cross @ adjoint(response), cross], [adjoint(cross), inputs]])
    )
    _, slopes, information = closed_forms(ideal, model, white)
    hessian = jax.jit(jax.hessian(lambda own: dense_likelihood(own, ideal, model, jnp)))(white)
    np.testing.assert_allclose(slopes, 0, atol=1e-6)
    np.testing.assert_allclose(information, -hessian, rtol=1e-6, atol=1e-5)


@pytest.mark.slow
def test_an_offer_foretells_the_refit_with_that_link():
    system = system_of({(0, 0): {1: 0.6}, (1, 1): {1: 0.3}, (1, 0): {1: 0.5}, (0, 1): {2: 0.08}}, PAIR.variances, 0, 0)
    candidates, offered, quick = Pairs(np.array([0]), np.array([1])), offers, jax.jit(screened)
    for seed in range(4):
        spectra, model, start = case(system, seed, 2000)
        root, start[6:8] = model.roots[3], 0
        without = eqx.tree_at(lambda own: own.roots, model, model.roots * (np.arange(4) < 3)[:, None, None])
        before, after = fitted(spectra, without, start), fitted(spectra, model, start)
        offer = jax.tree.map(np.array, offered(spectra, without, before.white, candidates))
        precision, slopes = np.eye(2) + root.T @ offer.information[0] @ root, root.T @ offer.gradient[0]
        values = np.linalg.solve(precision, slopes)
        gain = (slopes @ values - np.linalg.slogdet(precision)[1]) / 2
        assert gain == pytest.approx(after.log_evidence - before.log_evidence, rel=0.1, abs=0.5)
        moved = before.white - root @ values @ offer.coupling[0]
        moved[6:8] = values
        np.testing.assert_allclose(moved, after.white, atol=0.04)
        score = np.max(offer.gradient[0] ** 2 / (np.diagonal(offer.information[0]) + 1))
        assert 0.2 * score < quick(spectra, without, before.white, candidates).scores[0] < 1.2 * score


@pytest.mark.slow
def test_the_quick_scores_are_those_of_the_dense_information_of_one_target():
    """Node 1 has a link from node 0. The candidate is a link from node 3, beside it or in its place."""
    spectra, model, white = case(SYSTEM, 0)
    white, candidate = nearby(white, 0), Pairs(np.array([1]), np.array([3]))
    whole = jax.tree.map(np.array, jax.jit(expansion)(spectra, model, white, candidate))
    own = np.flatnonzero(np.repeat(SYSTEM.targets, 2) == 1)

    def fall(free, lag):
        """Twice the most that the quadratic gains with these parameters free, and the target's others at zero."""
        held, coupling = np.setdiff1d(own, free), whole.coupling[0, lag]
        size, lagged = len(white), [len(white)] * (lag is not None)
        precision, slopes = np.pad(whole.precision, (0, 1)), np.append(whole.slopes, 0)
        if lagged:
            precision[size, :size] = precision[:size, size] = coupling
            precision[size, size], slopes[size] = whole.information[0, lag, lag] + 1, whole.gradient[0, lag]
        free = [*free, *lagged]
        left = slopes[free] + precision[np.ix_(free, held)] @ white[held]
        lost = 2 * slopes[held] @ white[held] + white[held] @ precision[np.ix_(held, held)] @ white[held]
        return left @ np.linalg.solve(precision[np.ix_(free, free)], left) - lost

    lags, quick = range(model.roots.shape[1]), jax.jit(screened)(spectra, model, white, candidate)
    fewer = [np.setdiff1d(own, link) for link in own.reshape(-1, 2)]
    assert quick.scores[0] == pytest.approx(max(fall(own, lag) for lag in lags) - fall(own, None), 1e-6)
    swaps = [max(fall(others, lag) for lag in lags) - fall(own, None) for others in fewer]
    np.testing.assert_allclose(quick.swaps[SYSTEM.targets == 1, 3], swaps, rtol=1e-6)


def test_a_step_towards_a_unit_root_is_shortened_for_that_node_alone():
    _, model, white = case(PAIR, 0)  # the poles are 0.6 and 0.3
    step = np.zeros(len(white))
    step[[0, 2]] = 0.5 / SIZE, 0.1 / SIZE
    taken = _shortened(model, step, 1.0, np.array([1 / (1 - 0.6), 1 / (1 - 0.3), 0]))
    np.testing.assert_allclose(model.responses(white + taken)[:2, 1], [0.88, 0.4])


def laplace(seed):
    """The fit of the two nodes from zero, its covariance's root, and the exact log density of its posterior."""
    spectra, model, white = case(PAIR, seed)
    found = fitted(spectra, model, 0 * white)
    assert found.converged
    root = offers(spectra, model, found.white, Pairs(np.array([0]), np.array([1]))).covariance_root
    return found, np.asarray(root), lambda own: dense_likelihood(own, spectra, model, jnp) - own @ own / 2


@pytest.mark.slow
def test_the_mode_and_the_covariance_are_those_of_nuts():
    found, root, log_density = laplace(0)
    kernel = NUTS(potential_fn=lambda z: -log_density(found.white + root @ z))
    sampler = MCMC(kernel, num_warmup=200, num_samples=2000, progress_bar=False)
    sampler.run(jax.random.key(0), init_params=np.ones(len(root)))
    draws = np.asarray(sampler.get_samples())  # standard normal, if Laplace's approximation holds
    assert np.linalg.norm(draws.mean(axis=0)) < 0.8
    np.testing.assert_allclose(np.cov(draws.T), np.eye(len(root)), atol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_evidence_is_that_of_importance_sampling(seed):
    found, root, log_density = laplace(seed)
    proposal = stats.multivariate_t(np.asarray(found.white), root @ root.T, df=10, seed=seed)
    draws = proposal.rvs(3000)
    weights = jax.jit(jax.vmap(log_density))(draws) - len(root) / 2 * np.log(2 * np.pi) - proposal.logpdf(draws)
    assert np.exp(2 * logsumexp(weights) - logsumexp(2 * weights)) > 1000
    assert found.log_evidence == pytest.approx(logsumexp(weights) - np.log(len(draws)), abs=0.3)


def test_stability_is_that_of_the_eigenvalues():
    rng, stable, verdicts = np.random.default_rng(0), jax.jit(is_stable), []
    for _ in range(300):
        by_lag = rng.uniform(0.05, 0.45) * rng.standard_normal((4, 4, 4))
        by_lag[0] *= rng.choice([0, 1, 3]) * (1 - np.eye(4))
        companion = np.eye(12, k=-4)
        companion[:4] = np.linalg.solve(np.eye(4) - by_lag[0], np.hstack(by_lag[1:]))
        loop, growth = (np.abs(np.linalg.eigvals(matrix)).max() for matrix in (by_lag[0], companion))
        if abs(loop - 1) > 0.1 and abs(growth - 1) > 0.03:
            verdicts.append(max(loop, growth) < 1)
            assert stable(by_lag) == verdicts[-1], (loop, growth)
    assert 50 < sum(verdicts) < len(verdicts) - 50


@pytest.mark.parametrize(
    ("pole", "expected"), [(0.0, True), (1.0, True), (1.02, False), (20.0, False), (1e3, False), (np.nan, False)]
)
def test_a_random_walk_is_stable_and_an_overflow_is_not(pole, expected):
    by_lag = np.zeros((4, 4, 4))
    by_lag[1] = pole * np.eye(4)
    assert jax.jit(is_stable)(by_lag) == expected


@pytest.mark.parametrize("function", [fit, expansion, screened])
def test_the_programs_lower_for_cuda(function):
    spectra, model, white = case(SYSTEM, 0, 200)
    more = (-np.inf, 10) if function is fit else (Pairs(np.array([3, 2]), np.array([0, 4])),)
    leaves, tree = jax.tree.flatten((spectra, model, white, *more))
    flat = jax.jit(lambda *own: jax.tree.leaves(function(*jax.tree.unflatten(tree, own))))
    with vectorised(True):
        exported = jax.export.export(flat, platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",)
    assert ("cusolver" in exported.mlir_module()) == (function is not expansion)  # which factorises nothing
    assert "lapack" not in exported.mlir_module()
    assert "callback" not in exported.mlir_module()


def gappy(system, samples, seed, share=0.15):
    series = sampled(system, samples, seed)[0]
    series[:, : system.nodes][np.random.default_rng(seed).random((samples, system.nodes)) < share] = np.nan
    series[samples // 2 : samples // 2 + 3, : system.nodes] = np.nan
    return series


@pytest.mark.parametrize("seed", range(2))
def test_the_innovations_densities_add_up_to_the_likelihood(seed):
    """That of the filter has a flat prior on each wandering level's first value, and these a wide Gaussian one."""
    for system, levels in [(system_of(variances=[*VARIANCES[:2], [0] * 4]), 0), (SYSTEM, 2)]:
        series = gappy(system, 200, seed)
        found = innovations(system, series)
        total = found.log_densities.sum() + levels * np.log(2 * np.pi * kalman.DIFFUSE) / 2
        assert total == pytest.approx(kalman.log_likelihood(system, series), abs=1e-6)
        np.testing.assert_array_equal(found.scores == 0, np.isnan(series[:, :4]))


@pytest.mark.parametrize("seed", range(2))
def test_the_scores_are_white_only_under_the_right_system(seed):
    def largest_error(system):
        scores = innovations(system, series).scores
        return np.abs(np.cov(np.hstack([scores[1:], scores[:-1]]).T) - np.eye(8)).max()

    series = sampled(SYSTEM, 4000, seed)[0]
    assert largest_error(SYSTEM) < 0.08
    assert largest_error(replace(SYSTEM, responses=0.5 * SYSTEM.responses)) > 0.2


def test_imputed_values_follow_the_dense_conditional():
    series, rng, count = gappy(SYSTEM, 14, 0), np.random.default_rng(0), 300
    gone, draws = np.isnan(series), np.array([imputed(SYSTEM, series, rng) for _ in range(count)])
    mean, variance = (part[:, :5][gone] for part in conditional(dense_covariance(SYSTEM, 14), series))
    np.testing.assert_allclose(draws[:, ~gone] - series[~gone], 0, atol=1e-12)
    assert np.abs((draws[:, gone].mean(axis=0) - mean) / np.sqrt(variance / count)).max() < 4
    np.testing.assert_allclose(draws[:, gone].var(axis=0), variance, rtol=4 * np.sqrt(2 / count))


@pytest.mark.slow
def test_padded_channels_and_dropped_parameters_change_neither_the_fit_nor_the_expansion():
    spectra, model, white = case(SYSTEM, 0)
    empty = 40 - len(model.roots)
    roots = np.pad(model.roots, [(0, empty), (0, 0), (0, RANK - 2)])
    pairs, links = Pairs(*np.pad(model.links, [(0, 0), (0, empty)])), 2 * len(model.roots)
    model = replace(model, links=pairs, roots=roots, free=np.arange(RANK * len(roots)))
    white = np.append(np.pad(white[:links].reshape(-1, 2), [(0, empty), (0, RANK - 2)]), white[links:])
    prior = JointPrior(np.zeros((SYSTEM.nodes, SYSTEM.channels)), shapes(8), True, 0, SYSTEM.causes, (None, None))
    programs = JointPrograms(spectra, prior)
    assert programs.nodes > SYSTEM.nodes
    direct, count = jax.tree.map(np.array, jax.jit(expansion)(spectra, model, white, model.links)), len(roots)
    compact, places = programs.expansion(model, white, model.links)
    assert len(places) < len(white)
    whole = offers_of(direct, count, np.arange(len(white)), len(white))
    for padded, plain in zip(offers_of(compact, count, places, len(white)), whole, strict=True):
        np.testing.assert_allclose(padded, plain, rtol=1e-7, atol=1e-6)
    found = programs.fit(model, white, -np.inf, 100)
    density = dense_likelihood(found.white, spectra, model) - found.white @ found.white / 2
    assert found.converged
    assert found.log_density == pytest.approx(density, abs=1e-5)


def resonant(radius):
    """A sharp resonance that passes along a chain."""
    chain = {(1, 1): {1: 0.9}, (2, 2): {1: 0.9}, (1, 0): {3: 0.8}, (2, 1): {3: 0.8}}
    links = chain | {(0, 0): {1: 2 * radius * np.cos(0.25), 2: -(radius**2)}}
    return system_of(links, np.outer([1, 0, 0], np.ones(3)), 0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_the_bands_of_a_sharp_resonance_match_its_spectrum_if_the_nodes_are_whitened_jointly(seed):
    system = resonant(0.98)
    series = sampled(system, 1500, seed)[0]

    def misfit(spectra):
        rest = given_inputs(spectra, *model_of(system, spectra))[1]
        ratios = np.trace(np.linalg.solve(rest, spectra.periodogram), axis1=1, axis2=2).real
        return np.average(ratios[1:], weights=spectra.counts[1:]) / system.nodes

    assert misfit(band_spectra([series], nodes=3)) == pytest.approx(1, abs=0.08)
    assert misfit(band_spectra([series])) > 1.3


@pytest.mark.slow
def test_a_fit_that_starts_just_beyond_a_unit_root_ends_inside():
    series = sampled(resonant(0.96), 1500, 0)[0][:, :1]
    prior = JointPrior(np.zeros((1, 1)), shapes(8), True, 0, 4, (False, False))
    fitter = JointFitter(band_spectra([series / series.std()], nodes=1), prior)
    start = np.pad([0, 2 * 1.003 * np.cos(0.25), -(1.003**2)], (0, 6))
    structure = JointStructure({(0, 0): prior.shapes.broad_own}, (False, False))
    inside = fitter.fit(structure, None, most=30)
    found = fitter.fit(structure, inside, start={(0, 0): start}, most=30)
    assert np.abs(np.roots([1, *-found.responses[0, 0][1:]])).max() == pytest.approx(0.96, abs=0.02)


def test_a_alternative_that_scores_above_the_chosen_structure_makes_no_link_sure():
    prior = JointPrior(-2 + 2 * np.eye(2), shapes(8), True, 0, 0, (False, False))
    pasts = JointStructure(dict.fromkeys([(0, 0), (1, 1)], prior.shapes.first_order), (False, False))
    best, alternative = (Fitted(pasts.changed((), {pair: 0}), 0.0, None, None, 1, True) for pair in [(1, 0), (0, 1)])
    around = Neighbourhood([], {(1, 0): 50.0, (0, 1): -5.0}, None)
    odds = joint_odds(prior, best, around, [(best, 0.0), (alternative, 100.0)])
    assert odds.links[0, 1] == odds.links[1, 0] == 0
    assert odds.pairs[0, 1] > 49


@pytest.mark.parametrize("rows", [1, 5, SMALL, SMALL + 1])
@pytest.mark.parametrize("hermitian", [False, True], ids=["loop", "spectrum"])
def test_the_inverses_are_numpys_whatever_the_scales(rows, hermitian):
    rng = np.random.default_rng(rows)
    matrices = np.eye(rows) - (rng.standard_normal((6, rows, rows, 2)) @ [1, 1j]) / np.sqrt(2 * rows)
    matrices = matrices @ adjoint(matrices) if hermitian else matrices
    scales = np.outer(*[10 ** rng.uniform(-9, 3, rows)] * 2)
    found, logs = jax.jit(inverses)(matrices * scales)
    np.testing.assert_allclose(found * scales, np.linalg.inv(matrices), rtol=1e-7)
    np.testing.assert_allclose(logs, np.linalg.slogdet(matrices).logabsdet + np.log(scales.diagonal()).sum())


@pytest.mark.parametrize("rows", [3, SMALL + 1])
def test_further_columns_are_solved_for(rows):
    rng = np.random.default_rng(rows)
    matrices = 3 * rows * np.eye(rows, rows + 2) + rng.standard_normal((6, rows, rows + 2, 2)) @ [1, 1j]
    inverse = np.linalg.inv(matrices[:, :, :rows])
    np.testing.assert_allclose(jax.jit(inverses)(matrices)[0], np.dstack([inverse, inverse @ matrices[:, :, rows:]]))


@pytest.mark.parametrize(
    ("pairs", "filled"), [([(1, 0), (0, 2), (0, 0), (0, 0)], 3), ([(0, 0), (0, 1), (0, 0)], 2), ([(1, 1), (0, 1)], 2)]
)
def test_only_repeats_of_the_first_pair_count_as_empty(pairs, filled):
    np.testing.assert_array_equal(Pairs(*np.array(pairs).T).filled, np.arange(len(pairs)) < filled)
