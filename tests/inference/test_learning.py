"""What the default method takes from the data: degrees, first rows and lags."""

import itertools

import jax
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.sparse import csr_array
from scipy.special import expit

from jaxvbnet import InferenceWarning, infer
from jaxvbnet._data.lags import most_lags
from jaxvbnet._regression.methods import empirical_prior
from jaxvbnet._regression.methods.initial_rows import memory
from jaxvbnet._regression.search import degrees
from jaxvbnet._runtime.program import Program

PAIRS = ~np.eye(10, dtype=bool)
RING = np.roll(np.eye(10), 1, axis=0)
BUMP = np.r_[np.zeros(17), 0.2, 0.4, 0.6, 0.6, 0.4, 0.2]
ODDS = np.log(1 / 15)


def parent_tilts(probability, pairs, log_odds):
    return degrees.parent_tilts(csr_array(probability), pairs.sum(axis=1), log_odds)


def source_tilts(probability, pairs):
    by_children, others = (
        degrees.child_tilts(csr_array(probability), pairs.sum(axis=0)),
        probability.sum(0) - probability,
    )
    tilts = np.array([degrees.source_tilts(by_children, np.arange(len(pairs)), own) for own in others])
    means = np.sum(np.exp(tilts) * pairs, axis=1) / np.maximum(pairs.sum(axis=1), 1)
    return np.where(pairs, tilts - np.log(means + 1e-300)[:, None], 0)


def test_count_distribution_matches_enumeration():
    probability, expected = np.random.default_rng(0).random((5, 10)), np.zeros(4)
    for links in itertools.product([0, 1], repeat=10):
        expected[min(sum(links), 3)] += np.where(links, probability[0], 1 - probability[0]).prod()
    np.testing.assert_allclose(degrees._count_distribution(csr_array(probability), 4)[0], expected)


def test_the_compiled_prior_of_many_nodes_is_that_of_numpy(monkeypatch):
    monkeypatch.setattr(empirical_prior, "_FEWEST_COMPILED", 20)
    monkeypatch.setattr(empirical_prior, "_BLOCK", 32)
    rng, modules, call = np.random.default_rng(0), {}, Program.__call__
    pairs = (np.arange(70) < np.where(np.arange(70) < 45, 70, 12)[:, None]) & ~np.eye(70, dtype=bool)
    given = csr_array(pairs * rng.random((70, 70)) ** 20), pairs.sum(axis=1), ODDS

    def lowered(program, *arguments):
        modules[program._function.__name__] = jax.jit(program._function).trace(*arguments)
        return call(program, *arguments)

    monkeypatch.setattr(Program, "__call__", lowered)
    found = degrees.parent_tilts(*given, empirical_prior._by_nodes)
    np.testing.assert_allclose(found, degrees.parent_tilts(*given), atol=1e-10)
    assert modules.keys() == {"counts_with", "log_likelihoods", "log_predictions"}
    assert not any("custom_call" in own.lower(lowering_platforms=("cuda",)).as_text() for own in modules.values())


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
    assert memory(beyond, np.array([noise_variance])) == expected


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
