import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import jaxvbnet
from jaxvbnet import simulation
from jaxvbnet.simulation import StateSpace, random_network, ring_network

POINTS = np.exp(1j * np.array([0.1, 1.0, 2.5]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("hidden", [0, 5])
def test_the_dsf_gives_back_the_transfer_function_and_its_zeros_are_the_links(seed, hidden):
    a, rng = random_network(10, hidden, seed=seed).a, np.random.default_rng(seed)
    system = StateSpace(a, 10, rng.standard_normal((len(a), 3)) * (rng.random((len(a), 3)) < 0.2))
    q, p, h = system.dsf(POINTS)
    direct = np.linalg.solve(POINTS[:, None, None] * np.eye(len(a)) - a, np.hstack([system.b_u, system.b_e]))[:, :10]
    np.testing.assert_allclose(np.linalg.solve(np.eye(10) - q, np.concatenate([p, h], axis=-1)), direct, atol=1e-9)
    np.testing.assert_array_equal(np.abs(q[1]) > 1e-12, system.links)
    np.testing.assert_array_equal(np.abs(p[1]) > 1e-12, system.input_links)


def test_random_networks_have_about_as_many_links_as_the_papers():
    assert np.mean([random_network(seed=seed).links.sum() for seed in range(100)]) == pytest.approx(18, abs=1.5)


@pytest.mark.parametrize("hidden", [0, 5, 23])
def test_a_ring_is_one_loop_through_every_state(hidden):
    system = ring_network(10, hidden, seed=1)
    np.testing.assert_array_equal(system.links, np.roll(np.eye(10, dtype=bool), 1, axis=0))
    assert (system.a != 0).sum(axis=0).tolist() == (system.a != 0).sum(axis=1).tolist() == [1] * (10 + hidden)


@pytest.mark.parametrize(("snr", "variance"), [(np.inf, 0), (10, 0.1), (0, 1)])
def test_recordings_follow_the_equations_at_the_chosen_snr(snr, variance):
    system = random_network(10, 0, inputs=4)
    y, u = system.simulate(4000, snr=snr)
    noise = y[1:] - y[:-1] @ system.a.T - u[:-1] @ system.b_u.T
    assert noise.var() == pytest.approx(variance, rel=0.03, abs=1e-20)
    np.testing.assert_array_equal(y, system.simulate(4000, snr=snr)[0])


def test_a_hidden_common_cause_is_not_identifiable_unless_enough_is_known():
    a = [[0, 0, 1], [0, 0, 1], [0, 0, 0.5]]
    assert StateSpace(a, 2).is_identifiable()
    confounded = StateSpace(a, 2, b_u=np.eye(3, 2), b_e=np.eye(3))
    known = np.eye(2, 7, dtype=bool)
    assert not confounded.is_identifiable()
    assert not confounded.is_identifiable(known)
    known[0, 3] = known[1, 2] = True  # neither input reaches the other node
    assert confounded.is_identifiable(known)


def test_a_simulation_without_inputs_can_be_inferred_and_scored():
    system = ring_network(4, 1, inputs=0)
    network = jaxvbnet.infer(*system.simulate(2000), lags=5)
    assert simulation.precision(network.adjacency, system.links) == 1
    assert simulation.true_positive_rate(network.adjacency, system.links) >= 0.5


@given(arrays(float, (3, 4, 4), elements=st.sampled_from([-np.inf, -1.0, 0.0, 0.5, 2.0, np.inf])))
def test_ranking_scores_match_their_definitions(scores):
    truth = np.random.default_rng(0).random(scores.shape) < 0.3
    between = ~np.eye(4, dtype=bool)
    links, others = scores[truth & between], scores[~truth & between]
    duels = (links[:, None] > others) + (links[:, None] == others) / 2
    steps = [np.sum(links >= value) / np.sum(scores[:, between] >= value) for value in links]
    assert simulation.auroc(scores, truth) == pytest.approx(duels.mean())
    assert simulation.aupr(scores, truth) == pytest.approx(np.mean(steps))


def test_rates_ignore_the_diagonal_and_fitness_averages_over_nodes():
    truth, found = [[1, 1, 1], [0, 0, 1], [0, 0, 0]], [[0, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert simulation.precision(found, truth) == 1 / 2
    assert simulation.true_positive_rate(found, truth) == 1 / 3
    assert simulation.fitness([[1, 2], [3, -2]], [[2, 1], [2, -1]]) == pytest.approx(25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StateSpace(np.zeros((2, 3)), 2), "square"),
        (lambda: StateSpace([[np.nan]], 1), "finite"),
        (lambda: StateSpace(np.zeros((3, 3)), 2, np.eye(2)), "a row for each of the 3 states"),
        (lambda: StateSpace([[1.5]], 1).simulate(10), "not stable"),
        (lambda: StateSpace([[0.5]], 1).simulate(10, snr=np.nan), "decibels"),
        (lambda: StateSpace([[0.5]], 1).dsf(0.5), "pole"),
        (lambda: random_network(density=0.001), "no stable network"),
        (lambda: ring_network(3, inputs=4), "4 inputs for 3 nodes"),
        (lambda: simulation.precision(np.full((2, 2), 0.3), np.eye(2)), "only True and False"),
        (lambda: simulation.aupr(np.ones((2, 2)), np.eye(2)), "some pairs are links"),
        (lambda: simulation.fitness([1, 2], [1, np.nan]), "finite"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jaxvbnet.InputError, match=message):
        call()
