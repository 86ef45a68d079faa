import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import draw, marginal, regression_of
from scipy.special import expit, logit, logsumexp
from scipy.stats import logistic

from jaxvbnet._topology import backward, evidence, search
from jaxvbnet._topology.backward import Structure
from jaxvbnet._topology.evidence import LinkPrior
from jaxvbnet._variational.fit import Settings

pytestmark = pytest.mark.usefixtures("x64")

select, climb = jax.jit(backward.select), jax.jit(search.search)


def structure(*present, links=5):
    return Structure(
        jnp.isin(jnp.arange(links), jnp.array(present, int)), jnp.zeros(links), jnp.full(links, logit(0.6))
    )


def members(found):
    return set(np.flatnonzero(found.active))


def searched(phi, y, start=(), odds=(-1.0,) * 5):
    return climb(regression_of((phi, y)), LinkPrior(), jnp.array(odds), structure(*start), 200)


def test_backward_path_matches_the_reference(reference):
    phi, y = draw(0, 80, 5, 5)
    path = select(regression_of((phi, y)), Settings(), structure(*range(5)), structure().active)
    assert members(path.best.structure) == set(reference.select(phi.cumsum(2), y)) == {0, 1}
    for step, bound in enumerate(path.bounds):
        expected, _ = reference.fit(phi.cumsum(2)[:, path.last_step >= step], y, 1e-6, 5000)
        assert bound == pytest.approx(expected, abs=0.05)


def test_backward_selection_keeps_required_links_and_skips_those_not_offered():
    path = select(regression_of(draw(0, 80, 5, 5)), Settings(), structure(0, 2, 3, 4), structure(3).active)
    assert members(path.best.structure) == {0, 3}
    assert list(np.isfinite(path.bounds)) == [True] * 4 + [False] * 2
    assert path.converged.all()


def test_warm_starts_are_cheaper_than_the_first_fit():
    path = select(regression_of(draw(1, 80, 5, 5)), Settings(), structure(*range(5)), structure().active)
    assert path.iterations[1:].mean() < path.iterations[0] / 2


@pytest.mark.parametrize("present", [(), (0,), (0, 2, 3, 4)])
def test_link_evidence_matches_dense_marginal_likelihoods(present):
    blocks, prior = [draw(0, 30, 5, 5), draw(1, 20, 5, 3)], LinkPrior()
    found = jax.jit(evidence.link_evidence)(regression_of(*blocks), prior, structure(*present))
    scales, betas = dict.fromkeys(present, 1.0), dict.fromkeys(present, 0.6)
    without, _ = marginal(blocks, scales, betas)
    terms = []
    for beta in expit(evidence._LOGITS):
        for log_gain in evidence._LOG_GAINS:
            with_link, precision = marginal(blocks, scales | {1: beta / np.exp(log_gain)}, betas | {1: beta})
            log_prior = logistic.logpdf(log_gain - np.log(precision), 2 * np.log(prior.coefficient), prior.spread)
            terms.append(with_link - without + log_prior - np.log(len(evidence._LOGITS)))
    assert found.log_factor[1] == pytest.approx(logsumexp(terms), abs=1e-6)
    best, _ = marginal(blocks, scales | {1: np.exp(found.log_scale[1])}, betas | {1: expit(found.logit[1])})
    assert found.log_factor_at_mode[1] == pytest.approx(best - without, abs=1e-6)


@pytest.mark.parametrize("start", [(), (2, 3, 4), (0, 1, 2, 3, 4)])
def test_search_adds_and_drops_its_way_to_the_true_links(start):
    result = searched(*draw(0, 80, 5, 5), start)
    assert members(result.structure) == {0, 1}
    assert result.converged
    assert result.log_odds[:2].min() > 10
    assert result.log_odds[2:].max() < 0


def test_search_swaps_a_noisy_copy_for_the_source():
    phi, y = draw(0, 80, 5, 5)
    phi[:, 4] = phi[:, 0] + 0.4 * phi[:, 4]
    assert members(searched(phi, y, start=(1, 4)).structure) == {0, 1}


def test_identical_sources_share_the_credit():
    phi, y = draw(0, 80, 5, 5)
    phi[:, 4] = phi[:, 0]
    probability = expit(searched(phi, y).log_odds)
    assert probability[0] == pytest.approx(0.5, abs=0.1)
    assert probability[4] == pytest.approx(0.5, abs=0.1)


def test_search_obeys_infinite_prior_odds():
    result = searched(*draw(0, 80, 5, 5), start=(3,), odds=(-1, -np.inf, -1, np.inf, -1))
    assert members(result.structure) == {0, 3}
    assert (result.log_odds[1], result.log_odds[3]) == (-np.inf, np.inf)


def test_a_search_that_is_cut_short_says_so():
    assert not climb(regression_of(draw(0, 80, 5, 5)), LinkPrior(), jnp.zeros(5), structure(), 1).converged
