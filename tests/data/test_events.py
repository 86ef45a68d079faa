"""Rare events are the signal of their channels."""

import numpy as np
import pytest
from oracles import design_of, with_warnings
from scipy.stats import poisson

from jaxvbnet import infer
from jaxvbnet._data.events import deviance_share, event_shares
from jaxvbnet._model.noise.counts import as_fitted
from jaxvbnet._model.noise.registry import FITTED_NOISES, PLAIN_NOISE, ROBUST_NOISE
from jaxvbnet._model.residuals import Residuals

CHAIN = [[1, 0], [2, 1]]


def events(rate, seed, share=0.5):
    """A source's event sets off its target's in a share of the cases."""
    rng = np.random.default_rng(seed)
    y = rng.random((2000, 4)) < rate
    for delay, (target, source) in enumerate(CHAIN, start=1):
        y[delay:, target] |= y[:-delay, source] & (rng.random(2000 - delay) < share)
    return 1.0 * y


def fit(y, **options):
    return with_warnings(infer, y, np.random.default_rng(9).standard_normal(len(y)), lags=5, **options)


def links(y):
    return np.argwhere(fit(y)[0].adjacency).tolist()


def test_the_weight_turns_chi_squared_into_the_deviance():
    count, expected = 15, 0.45
    deviance = 2 * (poisson.logpmf(count, count) - poisson.logpmf(count, expected))
    assert (count - expected) ** 2 / expected * deviance_share(count / expected - 1) == pytest.approx(deviance)
    assert deviance_share(0) == pytest.approx(1, abs=1e-3)


def test_which_channels_hold_events():
    rng, alarm = np.random.default_rng(0), events(0.02, 0)[:, 0]
    noise, faults = rng.standard_normal(2000), 50 * (rng.random(2000) < 0.01)
    held = np.repeat(rng.random(40) < 0.2, 50)
    others = [noise, np.round(3 * noise) + faults, np.where(alarm, -9.0, noise), held, 0 * noise]
    kinds = [alarm, 7 - alarm, alarm * rng.exponential(size=2000), rng.poisson(1, 2000)]
    shares = event_shares([np.column_stack(others + kinds)])
    np.testing.assert_allclose(
        shares, [0] * 5 + [alarm.mean()] * 3 + [1 - np.exp(-1)], atol=0.02 * alarm.mean(), rtol=0.05
    )


@pytest.mark.parametrize(("rate", "seed"), [(0.015, 0), (0.015, 1), (0.05, 2)])
def test_links_between_rare_events_are_found(rate, seed):
    network, said = fit(events(rate, seed))
    assert not said
    assert "the noise of counts" in network.summary()
    assert np.argwhere(network.adjacency).tolist() == CHAIN
    assert network.coefficients()[1, 0, 0] == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize(("background", "size"), [(0, 3), (2, 20)])
def test_links_between_bursts_of_counts_are_found(background, size):
    assert links(np.random.default_rng(9).poisson(background + size * events(0.02, 3))) == CHAIN


@pytest.mark.parametrize(("continuous", "name"), [(0, "counts"), (1, "counts and student")])
def test_the_noise_of_events_is_not_called_students(continuous, name):
    y = events(0.02, 0)
    y[:, :continuous] += np.random.default_rng(0).standard_normal((2000, continuous))
    residuals = Residuals(design_of([y], (1,)), [], np.ones(4, bool))
    assert as_fitted(ROBUST_NOISE, residuals) == FITTED_NOISES[name]
    assert as_fitted(PLAIN_NOISE, residuals) == PLAIN_NOISE


def test_two_chance_coincidences_make_no_link():
    y = events(0.005, 4, share=0)
    y[np.flatnonzero(y[:, 0])[:2] + 1, 1] = 1
    assert fit(y, noise="gaussian", average=False)[0].adjacency[1, 0]
    assert links(y) == []


def test_a_fault_among_events_is_still_a_spike():
    y = events(0.02, 5)
    y[700, 0] = 9999
    network, said = fit(y)
    assert said.startswith("1 values of 'y0' lie far")
    assert np.argwhere(network.adjacency).tolist() == CHAIN


def test_events_stay_events_when_a_trend_is_taken_out():
    network, said = fit(events(0.015, 0), detrend="linear")
    assert (np.argwhere(network.adjacency).tolist(), said) == (CHAIN, "")
