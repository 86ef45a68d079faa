import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal, stats

import jaxvbnet
from jaxvbnet import simulation
from jaxvbnet._simulation.imperfect import SCENARIOS, imperfect_process
from jaxvbnet._simulation.process import ContinuousProcess, DiscreteProcess, link_table
from jaxvbnet._simulation.sparse import sparse_process
from jaxvbnet.simulation import (
    StateSpace,
    imperfect_recording,
    random_network,
    ring_network,
    slow_network,
    sparse_recording,
)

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


@pytest.mark.slow
def test_a_simulation_without_inputs_can_be_inferred_and_scored():
    system = ring_network(4, 1, inputs=0)
    network = jaxvbnet.infer(*system.simulate(2000), lags=5)
    assert simulation.precision(network.adjacency, system.links) == 1
    assert simulation.true_positive_rate(network.adjacency, system.links) >= 0.5


def innovations(process, x):
    """What each variable's equation leaves over, by SciPy's filters."""
    left = x[1:] - process.poles * x[:-1]
    for target, source, gain, delay, pole in process.links:
        left[:, target] -= signal.lfilter(np.r_[np.zeros(delay), gain * (1 - pole)], [1, -pole], x[:, source])[1:]
    return left[200:]


def granger_links(y, lags):
    """By F tests in a vector autoregression."""
    nodes, now = y.shape[1], y[lags:]
    past = np.stack([y[lags - lag : -lag] for lag in range(1, lags + 1)], axis=2).reshape(len(now), -1)
    inverse = np.linalg.inv(past.T @ past)
    weights = inverse @ past.T @ now
    variances, found = (now - past @ weights).var(axis=0), np.zeros((nodes, nodes), bool)
    for source, own in enumerate(np.arange(nodes * lags).reshape(nodes, lags)):
        explained = np.sum(weights[own] * np.linalg.solve(inverse[np.ix_(own, own)], weights[own]), axis=0)
        found[:, source] = stats.f.sf(explained / variances / lags, lags, len(now) - nodes * lags) < 1e-6
    return found & ~np.eye(nodes, dtype=bool)


def added_to_clean(kind, samples, **options):
    clean, changed = (imperfect_recording(own, samples, seed=3, **options) for own in ("clean", kind))
    np.testing.assert_array_equal(changed.links, clean.links)
    return (changed.y - clean.y) / clean.y.std(axis=0)


@pytest.mark.parametrize("kind", ["clean", "hidden", "weather", "fast", "everything", "large", "sparse"])
def test_a_long_record_leaves_exactly_its_noise_in_its_equations(kind):
    rng = np.random.default_rng(1)
    process = sparse_process(30, rng) if kind == "sparse" else imperfect_process(SCENARIOS[kind], rng)
    x = process.simulate(9000, np.random.default_rng(2))  # three segments
    noise = np.random.default_rng(2).standard_normal((600 + 9000, len(process.poles)))
    np.testing.assert_allclose(innovations(process, x), noise[-8799:], atol=1e-8)


@pytest.mark.parametrize("gain", [0.1, 0.3, 0.5, -0.5, -0.9, -1.5])
def test_stability_agrees_with_the_roots_of_a_loop(gain):
    process = DiscreteProcess(np.array([0.5, 0.6]), link_table([1, 0], [0, 1], [0.6, gain], [0, 2], [0, 0.4]))
    characteristic = np.poly([0.5, 0.6, 0.4]) - [0, 0, 0.6 * gain * (1 - 0.4), 0]
    assert process.is_stable() == (np.abs(np.roots(characteristic)).max() < 0.95)


def test_a_continuous_record_has_the_covariances_of_its_spectrum():
    process = imperfect_process(SCENARIOS["continuous"], np.random.default_rng(0))
    assert isinstance(process, ContinuousProcess)
    omega = np.arange(0.005, 200, 0.01)
    system = (1j * omega[:, None] - np.log(process.poles))[:, None] * np.eye(10)
    for target, source, gain, _, pole in process.links:
        system[:, target, source] -= gain / (1 - 1j * omega / np.log(pole)) if pole else gain
    transfer = np.linalg.inv(system)
    spectrum, y = transfer @ transfer.conj().mT, imperfect_recording("continuous", 200_000).y
    for lag in (0, 1, 2):
        exact = np.tensordot(np.exp(1j * omega * lag), spectrum, 1).real * 0.01 / np.pi
        np.testing.assert_allclose(y[lag:].T @ y[: len(y) - lag] / len(y), exact, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_granger_tests_on_long_records_find_the_stated_links(seed):
    for recording in imperfect_recording("clean", 20_000, seed=seed), sparse_recording(12, 20_000, seed=seed):
        np.testing.assert_array_equal(granger_links(recording.y, 15), recording.links)


@pytest.mark.parametrize(
    ("kind", "nodes", "links", "fast", "pairs"),
    [
        *[(kind, 10, 15, 0, 0) for kind in ("clean", "sensor", "seasonal")],
        ("hidden", 10, 15, 0, 6),
        ("weather", 10, 15, 0, 45),
        ("fast", 10, 15, 5, 0),
        ("continuous", 10, 15, 15, 0),
        ("everything", 10, 15, 3, 3),
        pytest.param("large", 100, 150, 30, 4950, marks=pytest.mark.slow),
    ],
)
def test_each_kind_has_the_stated_counts_and_its_network_at_every_length(kind, nodes, links, fast, pairs):
    recording, short = imperfect_recording(kind, 300, seed=4), imperfect_recording(kind, 2, seed=4)
    table = imperfect_process(SCENARIOS[kind], np.random.default_rng(4)).links
    assert recording.y.shape == (300, nodes)
    assert np.isfinite(recording.y).all()
    assert (recording.links.sum(), recording.links.trace()) == (links, 0)
    assert np.sum(table["delay"][table["source"] < nodes] == 0) == fast
    assert (np.triu(recording.confounded).sum(), recording.confounded.trace()) == (pairs, 0)
    np.testing.assert_array_equal(recording.confounded, recording.confounded.T)
    np.testing.assert_array_equal(short.links, recording.links)
    np.testing.assert_array_equal(short.confounded, recording.confounded)


def test_confounded_pairs_are_those_whose_noises_are_correlated():
    recording = imperfect_recording("hidden", 50_000, seed=5)
    process = imperfect_process(SCENARIOS["hidden"], np.random.default_rng(5))
    measured = DiscreteProcess(process.poles[:10], process.links[process.links["source"] < 10])
    correlated = np.abs(np.corrcoef(innovations(measured, recording.y).T) - np.eye(10)) > 0.02
    np.testing.assert_array_equal(correlated, recording.confounded)


def test_sensor_noise_is_white_and_3_to_10_decibels_down():
    noise = added_to_clean("sensor", 20_000)
    np.testing.assert_allclose(-10 * np.log10(noise.var(axis=0)), 6.5, atol=3.6)
    np.testing.assert_allclose(np.corrcoef(noise[1:].T, noise[:-1].T), np.eye(20), atol=0.035)


@pytest.mark.parametrize("period", [24, 7.3])
def test_a_seasonal_record_adds_three_harmonics_and_a_random_walk(period):
    steps = np.diff(added_to_clean("seasonal", 5000, period=period), axis=0)
    angles = 2 * np.pi * np.outer(np.arange(5000), [1, 2, 3]) / period
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    weights = np.linalg.lstsq(np.diff(waves, axis=0), steps)[0]
    left = steps - np.diff(waves, axis=0) @ weights
    np.testing.assert_allclose((waves @ weights).std(axis=0), 1.5, atol=0.51)
    np.testing.assert_allclose(left.std(axis=0), 0.03, rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(left[1:].T, left[:-1].T), np.eye(20), atol=0.07)


@pytest.mark.parametrize("nodes", [3, 2000])
def test_every_node_of_a_sparse_recording_has_two_parents(nodes):
    recording = sparse_recording(nodes, 50, seed=1)
    assert recording.y.shape == (50, nodes)
    assert np.abs(recording.y).max() < 20
    assert set(recording.links.sum(axis=1)) == {2}
    assert not recording.links.trace()
    assert not recording.confounded.any()


def test_a_seed_or_its_generator_repeats_a_recording():
    for record in (
        lambda seed: imperfect_recording("everything", 20, seed=seed),
        lambda seed: sparse_recording(5, seed=seed),
    ):
        np.testing.assert_array_equal(record(7).y, record(np.random.default_rng(7)).y)
        assert not np.allclose(record(7).y, record(8).y)


@pytest.mark.parametrize("seed", range(5))
def test_slow_links_begin_after_three_samples_and_peak_later(seed):
    system = slow_network(seed=seed)
    responses = np.fft.ifft(system.dsf(np.exp(2j * np.pi * np.arange(256) / 256))[0], axis=0).real
    sizes = np.abs(responses[:, system.links])
    assert sizes.shape[1] == 15
    assert np.abs(np.linalg.eigvals(system.a)).max() <= 0.97
    assert sizes[:3].max() < 1e-12 < sizes[3].min()
    assert sizes.argmax(axis=0).min() >= 4
    np.testing.assert_array_equal(system.input_links, np.eye(10, dtype=bool))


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
        (lambda: slow_network(1), "nodes must be a whole number of at least 2"),
        (lambda: slow_network(3, inputs=4), "4 inputs for 3 nodes"),
        (lambda: sparse_recording(2), "nodes must be a whole number of at least 3"),
        (lambda: sparse_recording(5, 0), "samples"),
        (lambda: sparse_recording(5, seed=-1), "seed"),
        (lambda: imperfect_recording("noisy"), "kind must be one of"),
        (lambda: imperfect_recording("clean", 1), "samples"),
        (lambda: imperfect_recording("seasonal", period=1), "period"),
        (lambda: imperfect_recording("seasonal", period=np.nan), "period"),
        (lambda: simulation.precision(np.full((2, 2), 0.3), np.eye(2)), "only True and False"),
        (lambda: simulation.aupr(np.ones((2, 2)), np.eye(2)), "some pairs are links"),
        (lambda: simulation.fitness([1, 2], [1, np.nan]), "finite"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jaxvbnet.InputError, match=message):
        call()
