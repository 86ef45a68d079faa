import itertools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import draw, marginal, regression_of
from scipy.linalg import block_diag
from scipy.special import expit, logit, logsumexp
from scipy.stats import logistic

from jaxvbnet._model.link_prior import mixed_family
from jaxvbnet._model.shapes import SHAPES
from jaxvbnet._regression.search import average, bayes_factor, elimination, evidence, search
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.responses import Basis, responses_of
from jaxvbnet._variational import backward
from jaxvbnet._variational.fit import TCFitter
from jaxvbnet._variational.fitter import Structure
from jaxvbnet._variational.kernels import tc

pytestmark = pytest.mark.usefixtures("x64")

select, jitted_search = jax.jit(backward.select), jax.jit(search.search)


def structure(*present, links=5):
    return Structure(
        jnp.isin(jnp.arange(links), jnp.array(present, int)), jnp.zeros(links), jnp.full((links, 1), logit(0.6))
    )


def members(found):
    return set(np.flatnonzero(found.active))


def present(*links):
    return Links(structure(*links).active, jnp.full(5, 5), jnp.zeros(5))


def basis_of(lags):
    return Basis(tc.basis(lags), np.linalg.inv(tc.basis(lags)))


def odds_of(links, prior, from_node=False):
    return search.Odds(
        jnp.array(links), jnp.full(5, from_node), jnp.log1p(jnp.arange(6.0)), prior.log_weights.repeat(5, 0)
    )


def searched(phi, y, start=(), odds=(-1.0,) * 5, from_node=False, visits=40, approximate=False):
    prior = mixed_family((phi.shape[2],)).prior
    return jitted_search(
        regression_of((phi, y)), prior, odds_of(odds, prior, from_node), present(*start), approximate, visits
    )


def evidence_against(regression, prior, others, odds, incumbent=-1, approximate=False):
    def work(regression, prior):
        links = jnp.arange(len(odds))
        rest = elimination.moved(regression, prior, elimination.of_nothing(regression, others), others, links).schur
        return evidence.link_evidence(regression, prior, rest, odds, links == incumbent, approximate)

    found = jax.jit(work)(regression, prior)
    return SimpleNamespace(**found.factors._asdict(), exact=found.exact)


def test_backward_path_matches_the_reference(reference):
    phi, y = draw(0, 80, 5, 5)
    path = select(regression_of((phi, y)), TCFitter(), structure(*range(5)), structure().active)
    assert members(path.best.structure) == set(reference.select(phi.cumsum(2), y)) == {0, 1}
    for step, bound in enumerate(path.bounds):
        expected, _ = reference.fit(phi.cumsum(2)[:, path.last_step >= step], y, 1e-6, 5000)
        assert bound == pytest.approx(expected, abs=0.05)


def test_backward_selection_keeps_required_links_and_skips_those_not_offered():
    path = select(regression_of(draw(0, 80, 5, 5)), TCFitter(), structure(0, 2, 3, 4), structure(3).active)
    assert members(path.best.structure) == {0, 3}
    assert list(np.isfinite(path.bounds)) == [True] * 4 + [False] * 2
    assert path.converged.all()


def test_a_held_structure_stays_the_answer_although_the_path_rises():
    path = select(regression_of(draw(0, 80, 5, 5)), TCFitter(), structure(0, 1, 2), structure().active, True)
    assert members(path.best.structure) == {0, 1, 2}
    assert path.best.bound == path.bounds[0] < path.bounds[1]


def test_warm_starts_are_cheaper_than_the_first_fit():
    path = select(regression_of(draw(1, 80, 5, 5)), TCFitter(), structure(*range(5)), structure().active)
    assert path.iterations[1:].mean() < path.iterations[0] / 2


@pytest.mark.parametrize("others", [(), (0,), (0, 2, 3, 4)])
@pytest.mark.parametrize(("lags", "tolerance"), [((5, 3), 1e-6), ((12,), 0.01)])  # 12 lags cut some shapes' rank
def test_link_evidence_matches_dense_marginal_likelihoods(others, lags, tolerance):
    blocks, prior = [draw(seed, 30, 5, count) for seed, count in enumerate(lags)], mixed_family(lags).prior
    found = evidence_against(regression_of(*blocks), prior, present(*others), jnp.zeros(5))

    def dense(shape=None, log_gain=0.0):
        added = {} if shape is None else {1: lambda count: np.exp(float(log_gain)) * shape.covariance(count)}
        return marginal(blocks, dict.fromkeys(others, SHAPES[5].covariance) | added)

    without, terms = dense()[0], []
    for shape in SHAPES:
        for log_gain in bayes_factor._LOG_GAINS[:24]:
            with_link, precision = dense(shape, log_gain)
            log_prior = logistic.logpdf(log_gain - np.log(precision), 2 * np.log(prior.size), prior.spread)
            terms.append(with_link - without + log_prior + np.log(shape.weight / sum(s.weight for s in SHAPES)))
    assert found.log_factor[1] == pytest.approx(logsumexp(terms), abs=tolerance)
    best, _ = dense(SHAPES[found.shape[1]], found.log_gain[1])
    assert found.log_factor_at_mode[1] == pytest.approx(best - without, abs=tolerance)


def test_a_kept_factorisation_follows_links_that_come_go_and_change():
    blocks, prior = [draw(seed, 30, 5, lags) for seed, lags in enumerate((5, 3))], mixed_family((5, 3)).prior
    regression, rng, move = regression_of(*blocks), np.random.default_rng(0), jax.jit(elimination.moved)
    links = Links(np.zeros(5, bool), np.zeros(5, int), np.zeros(5))
    kept, nothing = jax.jit(elimination.of_nothing)(regression, links), marginal(blocks, {})[0]
    unwanted = jnp.full(5, -np.inf), jnp.zeros(5, bool)
    likelihood = jax.jit(
        lambda own, kept: evidence.link_evidence(own, prior_on_device, kept.schur, *unwanted).log_likelihood
    )
    prior_on_device = jax.tree.map(jnp.asarray, prior)
    at_start = likelihood(regression, kept)
    for _ in range(30):
        drawn = rng.random(5) < 0.7, rng.integers(len(SHAPES), size=5), rng.normal(size=5)
        links = Links(*(np.where(rng.random(5) < 0.2, new, old) for new, old in zip(drawn, links, strict=True)))
        kept = move(regression, prior, kept, links, rng.integers(9, size=5))
        covariances = {
            link: lambda lags, shape=shape, gain=gain: gain * SHAPES[shape].covariance(lags)
            for link, (active, shape, gain) in enumerate(zip(*links[:2], np.exp(links.log_gain), strict=True))
            if active
        }
        expected = marginal(blocks, covariances)[0] - nothing
        assert likelihood(regression, kept) - at_start == pytest.approx(expected, abs=1e-6)


def test_with_many_lags_the_best_links_are_exact_and_the_rest_rough(monkeypatch):
    phi, y = draw(0, 200, 7, 14)
    regression, prior = regression_of((phi, y)), mixed_family((14,)).prior
    others, priority = Links(jnp.arange(7) == 0, jnp.full(7, 5), jnp.zeros(7)), jnp.zeros(7).at[0].set(-np.inf)
    found = evidence_against(regression, prior, others, priority, incumbent=6)
    assert list(np.flatnonzero(found.exact)) == [1, 6]  # nothing can replace the true link
    without_leader = evidence_against(regression, prior, others, priority.at[1].set(-np.inf), incumbent=6)
    assert without_leader.exact.sum() == 3
    monkeypatch.setattr(evidence, "EXACT_FACTORS", 7)
    full = evidence_against(regression, prior, others, priority)
    assert (full.log_factor[2:6] < full.log_factor[1] - 10).all()
    for name in ("log_factor", "shape", "log_gain", "log_factor_at_mode"):
        np.testing.assert_allclose(getattr(found, name)[found.exact], getattr(full, name)[found.exact])

    without, precision = marginal([(phi, y)], {0: SHAPES[5].covariance})
    mean = np.average([shape.covariance(14) for shape in SHAPES], axis=0, weights=[shape.weight for shape in SHAPES])
    for link in np.flatnonzero(~found.exact)[1:]:
        with_link, _ = marginal([(phi, y)], {0: SHAPES[5].covariance, link: lambda _: 0.01 * precision * mean})
        assert found.log_factor[link] == pytest.approx(with_link - without - 0.75, abs=0.05)


def test_only_a_hasty_look_passes_over_a_weak_stand_in():
    phi, y = draw(0, 200, 7, 14)
    phi[:, 2] = phi[:, 1] + 2.1 * phi[:, 2]
    given = regression_of((phi, y)), mixed_family((14,)).prior, Links(jnp.arange(7) == 0, jnp.full(7, 5), jnp.zeros(7))
    odds = jnp.full(7, -5.0).at[0].set(-np.inf)
    careful, approximate = (evidence_against(*given, odds, incumbent=1, approximate=flag) for flag in (False, True))
    assert careful.exact[2]
    assert 0 < careful.log_factor[2] < careful.log_factor[1] - 10
    assert list(np.flatnonzero(approximate.exact)) == [1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_challenge_ends_where_a_full_search_does(seed):
    phi, y = draw(seed, 200, 5, 14)
    phi[:, 3], phi[:, 4] = phi[:, 0] + phi[:, 3], phi[:, 0] - phi[:, 3]  # only together do they replace the first
    odds = (-np.inf, -2.0, -2.0, -2.0, -2.0)
    full, quick = (searched(phi, y, start=(1,), odds=odds, approximate=flag) for flag in (False, True))
    assert members(quick.links) == members(full.links) == {1, 3, 4}
    assert quick.score == pytest.approx(full.score)


def test_a_determinant_beyond_the_range_of_floats_stays_exact():
    rest = elimination.SchurComplement(1e4 * jnp.eye(40)[None], jnp.ones((1, 40)), jnp.array(1.0), jnp.array(0.0))
    log_det, _ = bayes_factor._over_gains(bayes_factor._bands(rest, jnp.eye(40)[None, None]))
    np.testing.assert_allclose(log_det[0], 40 * np.log1p(1e4 * np.exp(bayes_factor._LOG_GAINS)))


@pytest.mark.parametrize("start", [(), (2, 3, 4), (0, 1, 2, 3, 4)])
def test_search_adds_and_drops_its_way_to_the_true_links(start):
    result = searched(*draw(0, 80, 5, 5), start)
    assert members(result.links) == {0, 1}
    assert result.converged
    assert result.log_odds[:2].min() > 10
    assert result.log_odds[2:].max() < 0


def test_search_swaps_a_noisy_copy_for_the_source():
    phi, y = draw(0, 80, 5, 5)
    phi[:, 4] = phi[:, 0] + 0.4 * phi[:, 4]
    assert members(searched(phi, y, start=(1, 4)).links) == {0, 1}


def test_identical_sources_share_the_credit():
    phi, y = draw(0, 80, 5, 5)
    phi[:, 4] = phi[:, 0]
    probability = expit(searched(phi, y).log_odds)
    assert 0.5 < probability[0] < 0.7  # above a half, because both may be present
    assert probability[4] == pytest.approx(probability[0], abs=0.02)


def test_search_obeys_infinite_prior_odds():
    result = searched(*draw(0, 80, 5, 5), start=(3,), odds=(-1, -np.inf, -1, np.inf, -1))
    assert members(result.links) == {0, 3}
    assert (result.log_odds[1], result.log_odds[3]) == (-np.inf, np.inf)


def test_a_further_parent_has_higher_prior_odds_than_the_first():
    plain, crowded = (searched(*draw(0, 80, 5, 5), odds=(-3.0,) * 5, from_node=flag) for flag in (False, True))
    np.testing.assert_allclose(crowded.log_odds[2:] - plain.log_odds[2:], np.log(3), atol=1e-3)
    assert crowded.score - plain.score == pytest.approx(np.log(2), abs=1e-3)


def test_a_search_that_is_cut_short_says_so():
    assert not searched(*draw(0, 80, 5, 5), visits=0).converged


def test_averaging_matches_a_sum_over_all_structures():
    """Two look-alike sources and a weak one. Importance sampling integrates each structure's shapes and gains."""
    rng, prior = np.random.default_rng(0), mixed_family((3,)).prior
    phi = rng.standard_normal((60, 5, 3))
    phi[:, 1] = 0.9 * phi[:, 0] + 0.44 * phi[:, 1]
    y = 0.5 * phi[:, 0, 0] + 0.3 * phi[:, 2, 0] + rng.standard_normal(60)
    weights = np.array([shape.weight for shape in SHAPES]) / sum(shape.weight for shape in SHAPES)
    gain = logistic(2 * np.log(prior.size), prior.spread)

    def log_evidence(links):
        terms = []
        for _ in range(300):
            shapes, log_gains = rng.choice(len(SHAPES), len(links), p=weights), gain.rvs(len(links), rng)
            covariances = [np.exp(g) * SHAPES[k].covariance(3) for k, g in zip(shapes, log_gains, strict=True)]
            value, precision = marginal(
                [(phi, y)], {k: lambda _, c=c: c for k, c in zip(links, covariances, strict=True)}
            )
            terms.append(value + np.sum(gain.logpdf(log_gains - np.log(precision)) - gain.logpdf(log_gains)))
        return logsumexp(terms)

    structures = np.array(list(itertools.product([False, True], repeat=3)))
    log_priors = np.log([1, 1, 2, 6])[structures.sum(axis=1)] - structures.sum(axis=1)
    posterior = log_priors + [log_evidence(np.flatnonzero(own)) for own in structures]
    expected = np.exp(posterior - logsumexp(posterior)) @ structures

    before = odds_of([-1, -1, -1, -np.inf, -np.inf], prior, from_node=True)
    gumbels = jnp.asarray(rng.gumbel(size=(3000, 2, 6)))
    found = jax.jit(average.average)(regression_of((phi, y)), prior, before, present(), gumbels)
    assert 0.1 < expected.min() < expected.max() < 0.95
    np.testing.assert_allclose(expit(found), [*expected, 0, 0], atol=0.06)


def test_a_first_search_gives_the_posterior_mean_of_its_structure_and_what_late_lags_predict():
    phi, y = draw(0, 80, 5, 5)
    found = searched(phi, y, approximate=True)
    links, kept = found.links, np.flatnonzero(found.links.active)
    responses = jax.jit(responses_of)(regression_of((phi, y)), mixed_family((5,)).prior, basis_of(5), links)
    assert len(kept) > 1
    roots = tc.basis(5) @ mixed_family((5,)).prior.roots[np.asarray(links.shape), 0]
    prior = block_diag(*(np.exp(links.log_gain[link]) * roots[link] @ roots[link].T for link in kept))
    x = phi[:, kept].reshape(len(y), -1)
    whitened = np.linalg.solve(x @ prior @ x.T + np.eye(len(y)), y)
    expected = np.zeros((5, 5))
    expected[kept] = (prior @ x.T @ whitened).reshape(-1, 5)
    np.testing.assert_allclose(responses.mean[:, 0], expected, atol=1e-9)
    assert responses.sum_of_squares == pytest.approx(y @ whitened)
    beyond = [np.sum(np.tensordot(phi[..., lag:], expected[:, lag:]) ** 2) for lag in range(5)]
    np.testing.assert_allclose(responses.beyond, beyond, atol=1e-9)
