"""What the default method takes from the data: degrees, first rows and lags."""

import itertools

import jax
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit, logit

from jaxvbnet import InferenceWarning, infer
from jaxvbnet._data.lags import most_lags
from jaxvbnet._regression.search import degrees
from jaxvbnet._regression.search.initial_rows import memory
from jaxvbnet._regression.search.pooled import Offered, kinds_of, pooled

PAIRS = ~np.eye(10, dtype=bool)
RING = np.roll(np.eye(10), 1, axis=0)
BUMP = np.r_[np.zeros(17), 0.2, 0.4, 0.6, 0.6, 0.4, 0.2]
ODDS = np.log(1 / 15)
jitted_pooled = jax.jit(pooled)


def learnt(probability, pairs, log_odds):
    targets, sources = np.indices(probability.shape).reshape(2, -1)
    none, varies = np.zeros_like(targets), np.ones(len(probability), bool)
    offered = Offered(
        targets, sources, kinds_of(targets, sources, len(varies)), logit(probability).ravel(), none > 0, none
    )
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jitted_pooled(offered, pairs, varies, log_odds, np.zeros(1)))


def parent_tilts(probability, pairs, log_odds):
    return learnt(probability, pairs, log_odds).by_parents


def source_tilts(probability, pairs):
    found = learnt(probability, pairs, ODDS)
    return np.where(pairs, found.by_link.reshape(pairs.shape) + found.by_target[:, None], 0)


@pytest.mark.usefixtures("x64")
def test_count_distribution_matches_enumeration():
    rng, expected = np.random.default_rng(0), np.zeros(4)
    probability, ends = rng.random(50), rng.permutation(50) % 5
    for links in itertools.product([0, 1], repeat=10):
        expected[min(sum(links), 3)] += np.where(links, probability[ends == 1], 1 - probability[ends == 1]).prod()
    np.testing.assert_allclose(
        degrees.count_distributions(*map(jax.numpy.asarray, (ends, probability)), 4, 4)[1], expected
    )


def test_no_mask_is_a_mask_of_all_pairs_and_the_mean_odds_stay():
    probability = PAIRS * np.random.default_rng(0).random((10, 10)) ** 8
    for masked, unmasked in zip(learnt(probability, PAIRS, ODDS), learnt(probability, None, ODDS), strict=True):
        np.testing.assert_allclose(masked, unmasked, atol=1e-12)
    np.testing.assert_allclose(np.sum(np.exp(source_tilts(probability, PAIRS)) * PAIRS, axis=1), 9)


def test_in_a_ring_a_first_parent_or_child_is_expected_and_a_second_is_not():
    broken = RING * (np.arange(10) != 1)[:, None]
    first, second = parent_tilts(broken, PAIRS, ODDS)[1, :2]
    assert first > 1 > -1 > second
    assert source_tilts(broken, PAIRS)[1].argmax() == 0


def test_an_empty_network_makes_links_less_likely_and_a_hub_more():
    assert parent_tilts(0 * RING, PAIRS, ODDS)[:, 0].max() < -1
    hub = PAIRS & (np.arange(10) == 0) & (np.arange(10) < 8)[:, None]
    assert source_tilts(1.0 * hub, PAIRS)[9, 0] > 1


def test_a_node_does_not_learn_its_prior_from_itself():
    changed = RING.copy()
    changed[3, 5:] = 1
    before, after = (parent_tilts(probability, PAIRS, ODDS) for probability in (RING, changed))
    np.testing.assert_allclose(after[3], before[3], atol=1e-12)
    assert np.abs(after[4] - before[4]).max() > 0.05


@pytest.mark.parametrize(("nodes", "open_share"), [(1, 1), (2, 0), (10, 0.3), (150, 1)])
@pytest.mark.parametrize("log_odds", [-40, 0, 40])
def test_tilts_stay_finite(nodes, open_share, log_odds):
    pairs = (np.random.default_rng(0).random((nodes, nodes)) < open_share) & ~np.eye(nodes, dtype=bool)
    assert np.isfinite(parent_tilts(expit(log_odds) * pairs, pairs, -np.log(nodes))).all()
    assert np.isfinite(source_tilts(expit(log_odds) * pairs, pairs)).all()


@pytest.mark.parametrize(("noise_variance", "expected"), [(1e-4, 5), (0.5, 3), (100.0, 1)])
def test_memory_reaches_as_far_as_the_response_stands_out_of_the_noise(noise_variance, expected):
    beyond = np.cumsum(np.square([[0, 0.05, 0, 0.5, 0, 1]]), axis=1)[:, ::-1]  # of white noise, through 1, 0, 0.5, ...
    assert memory(jax.numpy.asarray(beyond[0]), jax.numpy.asarray(noise_variance)) == expected


@pytest.mark.slow
def test_a_start_far_from_rest_is_left_out_of_the_fit():
    noise = np.random.default_rng(0).standard_normal((160, 3))
    y = lfilter([1], [1, -0.5], noise + 50 * np.array([0.3, -0.5, 0.7]) ** np.arange(160)[:, None], axis=0)
    network = infer(y, noise="gaussian", nonlinear=False, average=False)
    np.testing.assert_allclose(network.noise_sd, 1, atol=0.15)
    assert not network.adjacency.any()


def driven(response, samples):
    y = np.random.default_rng(0).standard_normal((samples, 3))
    y[:, 1] += np.convolve(y[:, 0], np.r_[0, response])[:samples]
    return y


@pytest.mark.parametrize("response", [np.eye(25)[24], BUMP], ids=["late", "cut off"])
@pytest.mark.slow
def test_default_lags_grow_to_hold_the_response(response):
    network = infer(driven(response, 600))
    assert network.lags == (40,)
    assert np.argwhere(network.adjacency).tolist() == [[1, 0]]
    np.testing.assert_allclose(network.coefficients()[1, 0, : len(response)], response, atol=0.2)


def test_lags_stay_where_responses_are_short_or_the_user_set_them():
    assert infer(driven([0.8], 600)).lags == (20,)
    with pytest.warns(InferenceWarning, match="cut off"):
        assert infer(driven(BUMP, 600), lags=20).lags == (20,)


def test_growth_is_limited_by_the_samples_and_the_channels():
    assert most_lags([100], (12,), 10, separate=False) == (25,)
    assert most_lags([5000], (20,), 10, separate=False) == (80,)
    assert most_lags([5000], (20,), 500, separate=False) == (20,)
    assert most_lags([5000, 30], (20, 20), 10, separate=False) == (28, 28)
    assert most_lags([5000, 30], (20, 3), 10, separate=True) == (80, 7)
    assert most_lags([5000] * 16, (20,) * 16, 10, separate=True) == (50,) * 16
