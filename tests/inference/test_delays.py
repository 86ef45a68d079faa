"""Links that begin late: found within the lags, and followed or named beyond them."""

import numpy as np
import pytest
from oracles import lagged, with_warnings
from scipy.signal import lfilter

from jaxvbnet import infer
from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import gather
from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._model.delays.dead_times import Delays, reordered
from jaxvbnet._model.delays.scan import DelayScan
from jaxvbnet._model.structure_prior import structure_prior
from jaxvbnet._variational.kernels.tc import basis


def system(*links, seed=0, samples=1500, nodes=3, shared=0.0):
    """Each link is (source, target, delay, gain), and its source comes before it."""
    rng = np.random.default_rng(seed)
    drive = rng.standard_normal((samples, nodes)) + shared * rng.standard_normal((samples, 1))
    for source, target, delay, gain in links:
        drive[delay:, target] += gain * lfilter([1], [1, -0.5], drive[:-delay, source])
    return lfilter([1], [1, -0.5], drive, axis=0)


def found(network):
    table = network.links(input_links=True)
    return set(zip(table.source, table.target, table.lag, strict=True))


def scan_of(experiments):
    """With each channel as its own error."""
    dataset = prepare(recordings := gather(experiments, None), despike=False)
    prior = structure_prior(recordings, None, None, None, None)
    return DelayScan(dataset, np.vstack(dataset.experiments).clip(-4, 4), 20, prior)


def test_reordered_statistics_are_those_of_the_reordered_lags():
    y = system(samples=60)
    orders = Delays({(1, 0): (4,), (1, 2): (1, 5)}).orders(1, np.arange(3), np.array([6]))
    assert (orders[:, 0] + 1).tolist() == [[4, 5, 6, 3, 2, 1], [1, 2, 3, 4, 5, 6], [1, 5, 2, 6, 3, 4]]
    plain = 53 * np.cov(lagged(y, 6).cumsum(axis=2).reshape(54, 18).T, y[6:, 1])
    gram, cross = plain[:-1, :-1].reshape(1, 3, 6, 3, 6), plain[-1, :-1].reshape(1, 3, 1, 6)
    statistics = reordered(SufficientStatistics(gram, cross, plain[-1, -1:], 53, np.array([6]), basis(6)), orders)
    past = np.take_along_axis(lagged(y, 6), orders[None, :, 0], axis=2).cumsum(axis=2).reshape(54, 18)
    expected = 53 * np.cov(past.T, y[6:, 1])
    np.testing.assert_allclose(statistics.gram.reshape(18, 18), expected[:-1, :-1], atol=1e-9)
    np.testing.assert_allclose(statistics.cross.ravel(), expected[-1, :-1], atol=1e-9)


def test_the_scan_gives_the_delay_and_the_correlation_within_experiments():
    experiments = list(np.random.default_rng(0).standard_normal((3, 900, 3)))
    for y in experiments:
        y[333:, 2] -= 0.5 * y[:-333, 1]
    (own,) = scan_of(experiments).found
    assert (own.target, own.source, own.peak) == (2, 1, 333)
    direct = np.mean([y[333:, 2] * y[:-333, 1] for y in experiments]) / np.std([y[:, 2] for y in experiments])
    assert own.correlation == pytest.approx(-direct, abs=0.02)


def test_the_scan_finds_the_same_with_its_sources_in_several_blocks(monkeypatch):
    y = np.random.default_rng(0).standard_normal((900, 7))
    y[:, 1] += 0.5 * np.roll(y[:, 6], 40)
    y[:, 5] += 0.3 * np.roll(y[:, 2], 9)
    whole = scan_of(y).found
    assert [(own.target, own.source, own.peak) for own in whole] == [(1, 6, 40), (5, 2, 9)]
    monkeypatch.setattr("jaxvbnet._model.delays.scan._VALUES_AT_ONCE", 2 * len(y))
    np.testing.assert_allclose(scan_of(y).found, whole, rtol=1e-5)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.standard_t(2, (1000, 8)),
        lambda rng: 1.0 * (rng.random((1000, 8)) < 0.01),
        lambda rng: rng.normal(size=(1000, 8)) * np.exp(lfilter([0.25], [1, -0.95], rng.normal(size=1000)))[:, None],
    ],
    ids=["heavy tails", "rare events", "shared bursts"],
)
def test_the_scan_is_not_misled(noise):
    assert not any(scan_of(noise(np.random.default_rng(seed))).found for seed in range(20))


@pytest.mark.parametrize(
    ("delay", "gain"),
    [
        (12, 0.2),
        (19, 0.2),
        pytest.param(30, 0.7, marks=pytest.mark.slow),
        pytest.param(31, 0.2, marks=pytest.mark.slow),
    ],
)
def test_a_late_link_is_found_with_its_coefficient(delay, gain):
    network = infer(system((0, 1, delay, gain), seed=delay))
    assert found(network) == {("y0", "y1", delay)}
    assert network.coefficients()[1, 0, delay - 1] == pytest.approx(gain, abs=0.06, rel=0.15)


def test_the_uncertainty_of_a_late_link_lies_at_its_delay():
    fit = infer(system((0, 1, 35, 0.2)), lags=40)._posterior.fits[1]
    errors = np.linalg.norm(fit.covariance_root[0], axis=1).reshape(-1, 40)[fit.sources == 0][0]
    assert errors[34] == pytest.approx(1 / np.sqrt(1460 * 4 / 3) / 1.19, rel=0.4)
    assert errors[:20].max() < errors[34] / 2


def test_a_child_does_not_stand_in_for_a_late_source():
    assert found(infer(system((0, 2, 20, 3.0), (0, 1, 31, 0.3)))) == {("y0", "y2", 20), ("y0", "y1", 31)}


def test_an_echo_keeps_both_responses():
    response = infer(system((0, 1, 1, 0.5), (0, 1, 31, -0.7))).coefficients()[1, 0]
    np.testing.assert_allclose(response, 0.5 * np.eye(40)[0] - 0.7 * np.eye(40)[30], atol=0.15)


def test_an_input_acts_late_in_several_experiments():
    experiments = [system((0, 1, 31, 0.3), seed=seed, samples=400) for seed in range(3)]
    network = infer([y[:, 1:] for y in experiments], [y[:, :1] for y in experiments])
    assert found(network) == {("u0", "y0", 31)}


def test_a_dependence_beyond_the_lags_is_named():
    network, said = with_warnings(infer, system((0, 1, 300, 0.5)))
    assert not network.adjacency.any()
    assert "y0 -> y1 after 300 samples; set lags=375" in said
    assert "y0 -> y1 after 30 samples" in with_warnings(infer, system((0, 1, 30, 0.5)), lags=20)[1]


def test_a_forbidden_link_is_neither_followed_nor_named():
    assert infer(system((0, 1, 30, 0.5)), allowed=~np.eye(3, k=-1, dtype=bool)).lags == (20,)


def test_a_checkpoint_tells_a_fit_with_dead_times_from_one_without(tmp_path):
    y = system((0, 1, 31, 0.2), seed=31)
    first, resumed = (infer(y, checkpoint=tmp_path / "run.db") for _ in range(2))
    assert found(first) == found(resumed) == {("y0", "y1", 31)}


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "lags"), [(75, None), (100, 120)])
def test_a_very_late_link_is_found(delay, lags):
    assert found(infer(system((0, 1, delay, 0.7)), lags=lags)) == {("y0", "y1", delay)}


@pytest.mark.slow
def test_an_unrelated_column_with_heavy_tails_hides_no_late_link():
    y = system((0, 1, 30, 0.7))
    y[:, 2] = np.random.default_rng(1).standard_t(3, len(y))
    assert found(with_warnings(infer, y)[0]) == {("y0", "y1", 30)}


@pytest.mark.slow
def test_a_screened_network_has_dead_times():
    network = infer(system((0, 1, 18, 0.25), (1, 2, 1, 0.5), (7, 30, 33, 0.25), nodes=32), lags=40)
    assert found(network) == {("y0", "y1", 18), ("y1", "y2", 1), ("y7", "y30", 33)}


@pytest.mark.slow
def test_a_late_link_beside_a_hidden_cause_is_found_or_named():
    def beside_a_cause(delay):
        y = system((0, 1, delay, 0.5), nodes=5, shared=1.0)
        return with_warnings(infer, y)

    network, said = beside_a_cause(14)
    assert (found(network), said) == ({("y0", "y1", 14)}, "")
    assert len(network.hidden_causes()) == 5
    assert "y0 -> y1 after 30 samples; the joint model's responses end" in beside_a_cause(30)[1]
