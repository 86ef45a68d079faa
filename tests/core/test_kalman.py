"""The Kalman filter and smoother of the joint model, against the dense Gaussian formulas."""

import numpy as np
import pytest
from joint_systems import LINKS, VARIANCES, conditional, dense_covariance, sampled, system_of

from jaxvbnet import InputError
from jaxvbnet._system import kalman, state_space
from jaxvbnet._system.state_space import DIFFUSE, StateSpace

SYSTEMS = {
    "every term": system_of(),
    "no levels": system_of(variances=np.multiply(VARIANCES, [[1], [1], [0]])),
    "exact sensors": system_of(variances=np.multiply(VARIANCES, [[1], [0], [0]])),
}


def series_of(system, gaps):
    series = sampled(system, 70, seed=1)[0]
    if gaps:
        series[[0, 3, 50, 51, 60, 69], [2, 4, 1, 1, 4, 0]] = series[55:58] = np.nan
    return series


def log_density(covariance, series):
    known = ~np.isnan(series)
    matrix, values = covariance[:, :5, :, :5][known][:, known], series[known]
    return -(np.linalg.slogdet(2 * np.pi * matrix)[1] + values @ np.linalg.solve(matrix, values)) / 2


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", SYSTEMS)
def test_filter_and_smoother_equal_the_dense_formulas(name, gaps):
    system = SYSTEMS[name]
    series, covariance = series_of(system, gaps), dense_covariance(system, 70)
    inputs = np.where(np.arange(5) == 4, series, np.nan)
    flat = np.count_nonzero(system.variances[2]) * np.log(2 * np.pi * DIFFUSE) / 2
    expected = log_density(covariance, series) - log_density(covariance, inputs) + flat
    assert kalman.log_likelihood(system, series) == pytest.approx(expected, abs=1e-4)

    causes, measurements = kalman.smoothed(system, series)
    np.testing.assert_allclose(np.hstack([measurements, causes]), conditional(covariance, series)[0], atol=1e-5)

    predictions = kalman.filtered(system, series).predictions
    for now in (1, 4, 52, 60, 69):
        past = np.vstack([series[:now], np.nan * series[now:]])
        np.testing.assert_allclose(predictions[now], conditional(covariance, past)[0][now, :4], atol=1e-5)


def test_the_state_holds_only_the_lags_that_links_need():
    assert StateSpace.of(system_of()).size == (1 + 3 + 1 + 1) + 2 + 2 + 2


def test_the_gain_is_reused_once_it_has_settled(monkeypatch):
    system, gains, original = SYSTEMS["no levels"], [], kalman.Gain.of
    monkeypatch.setattr(kalman.Gain, "of", lambda *arguments: gains.append(1) or original(*arguments))
    kalman.log_likelihood(system, sampled(system, 500, seed=0)[0])
    assert len(gains) < 50


def test_the_smoother_gives_the_same_in_little_memory(monkeypatch):
    system = system_of()
    whole = kalman.smoothed(system, series_of(system, gaps=True))
    monkeypatch.setattr(kalman, "_STORED", 2000)
    np.testing.assert_allclose(np.hstack(kalman.smoothed(system, series_of(system, gaps=True))), np.hstack(whole))


def test_sparse_products_give_the_same(monkeypatch):
    system, series = system_of(), series_of(system_of(), gaps=True)
    dense = kalman.log_likelihood(system, series)
    monkeypatch.setattr(state_space, "_SPARSE_SIZE", 0)
    monkeypatch.setattr(state_space, "_SPARSE_SHARE", 1)
    assert kalman.log_likelihood(system, series) == pytest.approx(dense)


def test_a_constant_node_counts_for_nothing():
    series = np.random.default_rng(0).standard_normal((30, 2)) * [1, 0]
    alone, both = (system_of({(0, 0): {1: 0.5}}, rows, 0, 0) for rows in ([[1], [1], [0]], [[1, 0], [1, 0], [0, 0]]))
    assert kalman.log_likelihood(both, series) == pytest.approx(kalman.log_likelihood(alone, series[:, :1]))


def test_an_unstable_system_starts_diffuse():
    system, series = system_of({(0, 0): {1: 1.1}}, [[1], [0], [0]], 0, 0), np.arange(20.0)[:, None]
    assert StateSpace.of(system).stationary_covariance is None
    np.testing.assert_allclose(kalman.filtered(system, series).predictions[1:], 1.1 * series[:-1], atol=1e-6)


def test_what_has_no_answer_is_refused():
    with pytest.raises(InputError, match="gain of one"):
        StateSpace.of(system_of(LINKS | {(1, 0): {0: 2.0}, (0, 1): {0: 0.5}}))
    with pytest.raises(InputError, match="5 channels"):
        kalman.log_likelihood(system_of(), np.zeros((10, 4)))
