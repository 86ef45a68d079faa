"""The dynamics of a result, against the exact ones of a simulated system."""

import numpy as np
import pandas as pd
import pytest
from oracles import chain, dc, lagged, tc, with_warnings
from scipy.special import expit

from jaxvbnet import InputError, infer
from jaxvbnet._regression import network_fit as fit
from jaxvbnet.simulation import StateSpace

# y0 → hidden → y1 → y2, an unconnected y3, and an input into y0.
SYSTEM = StateSpace(
    [
        [0.5, 0, 0, 0, 0],
        [0, 0.4, 0, 0, 0.9],
        [0, -0.7, 0.3, 0, 0],
        [0, 0, 0, 0.6, 0],
        [0.8, 0, 0, 0, 0.2],
    ],
    nodes=4,
    b_u=np.eye(5, 1),
)
PLAIN = {"noise": "gaussian", "nonlinear": False, "average": False, "cautious": False}
LINKS = [("u0", "y0"), ("y0", "y1"), ("y1", "y2")]


def exact(source, target, z):
    q, p, h = SYSTEM.dsf(z)
    return (p if source == "u0" else h if source == target else q)[:, int(target[1]), int(source[1])]


def exact_impulse(source, target, samples):
    return np.fft.ifft(exact(source, target, np.exp(2j * np.pi * np.arange(256) / 256))).real[:samples]


@pytest.fixture(scope="module")
def network():
    return infer(*SYSTEM.simulate(100_000, snr=0), lags=5, dt=0.25)


def test_the_dsf_is_the_exact_one(network):
    z = np.exp(1j * np.linspace(0, np.pi, 9))
    for found, true in zip(network.dsf(z), SYSTEM.dsf(z), strict=True):
        np.testing.assert_allclose(found, true, atol=0.04)


@pytest.mark.parametrize("link", [*LINKS, ("y3", "y3")])
def test_responses_are_the_exact_ones_in_the_users_time(network, link):
    true = exact_impulse(*link, 20)
    impulse, step, frequency = (
        getattr(network, f"{kind}_response")(*link) for kind in ("impulse", "step", "frequency")
    )
    np.testing.assert_allclose(impulse.index, 0.25 * np.arange(20))
    np.testing.assert_allclose(impulse.estimate, true, atol=0.015)
    np.testing.assert_allclose(step.estimate, true.cumsum(), atol=0.04)
    assert frequency.index[-1] == pytest.approx(4 * np.pi)
    np.testing.assert_allclose(frequency.response, exact(*link, np.exp(0.25j * frequency.index)), atol=0.04)
    np.testing.assert_allclose(frequency.magnitude * np.exp(1j * np.radians(frequency.phase)), frequency.response)
    assert np.abs(np.diff(frequency.phase)).max() < 30
    assert ((frequency.phase_lower <= frequency.phase + 1e-9) & (frequency.phase <= frequency.phase_upper + 1e-9)).all()


def test_the_predictor_is_the_coefficients(network):
    found = network.impulse_response("y0", "y1", form="predictor", samples=7).estimate
    np.testing.assert_array_equal(found, [0, *network.coefficients()[1, 0], 0])


def test_sign_gain_and_delay(network):
    table = network.dynamics().set_index(["source", "target"]).loc[LINKS]
    assert table.sign.tolist() == [1, 1, -1]
    assert table.delay.tolist() == [0.25, 0.5, 0.25]
    np.testing.assert_allclose(table.gain, [2, 1.5, -1], rtol=0.03)
    assert ((table.gain_lower < table.gain) & (table.gain < table.gain_upper)).all()


def test_responses_are_in_the_users_units():
    y, u = SYSTEM.simulate(400, snr=0)
    plain, scaled = infer(y, u, lags=5), infer(y * [1e-30, 1e30, 1, 1], u, lags=5)
    np.testing.assert_allclose(scaled.step_response("y0", "y1"), 1e60 * plain.step_response("y0", "y1"), rtol=1e-4)
    np.testing.assert_allclose(scaled.noise().upper, plain.noise().upper * [1e-60, 1e60, 1, 1], rtol=1e-4)


@pytest.mark.slow
def test_bands_cover_about_as_often_as_they_say():
    inside, omega = [], np.linspace(0.1, 3, 6)
    for seed in range(60):
        network, _ = with_warnings(infer, *SYSTEM.simulate(400, snr=0, seed=seed), lags=5, **PLAIN)
        for link in LINKS:
            impulse, frequency = (
                network.impulse_response(*link, samples=6)[1:],
                network.frequency_response(*link, omega),
            )
            true, size, noise = exact_impulse(*link, 6)[1:], abs(exact(*link, np.exp(1j * omega))), network.noise()
            inside.append(
                [
                    np.mean((impulse.lower <= true) & (true <= impulse.upper)),
                    np.mean((frequency.magnitude_lower <= size) & (size <= frequency.magnitude_upper)),
                    np.mean((noise.lower <= 1) & (noise.upper >= 1)),
                ]
            )
    np.testing.assert_allclose(np.mean(inside, axis=0), 0.9, atol=0.06)


@pytest.mark.parametrize("kernel", ["tc", pytest.param("dc", marks=pytest.mark.slow)])
def test_draws_have_the_covariance_of_the_dense_formula(kernel, monkeypatch):
    fitted, by_lag = {}, fit._root_by_lag
    monkeypatch.setattr(
        fit, "_root_by_lag", lambda target, own, kept: by_lag(target, fitted.setdefault(target.node, own), kept)
    )
    y, u = chain(0)
    network = infer(y, u, method="backward", lags=5, kernel=kernel, integrator="quadrature")
    structure, series = fitted[0].path.best.structure, np.hstack([y, u])
    assert np.flatnonzero(structure.active).tolist() == [0, 4]
    past = lagged(series / series.std(axis=0), 5)[:, [0, 4]].reshape(-1, 10)
    precision = np.cov(past.T, bias=True) * len(past)
    for place, link in enumerate([0, 4]):
        beta = expit(structure.logits[link])
        prior = tc(beta[0], 5) if kernel == "tc" else dc(beta[0], 2 * beta[1] - 1, 5)
        own = slice(5 * place, 5 * place + 5)
        precision[own, own] += np.exp(structure.log_scale[link]) * np.linalg.inv(prior)
    units = np.repeat(1 / series.std(axis=0)[[0, 4]], 5)
    expected = network.noise_sd[0] ** 2 * np.linalg.inv(precision) * np.outer(units, units)

    draws = network.draws(4000)
    values = np.array([np.append(own.coefficients()[0, 0], own.input_coefficients()[0, 0]) for own in draws])
    sd = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(np.cov(values.T) / np.outer(sd, sd), expected / np.outer(sd, sd), atol=0.08)
    np.testing.assert_allclose(values.mean(axis=0)[0], network.coefficients()[0, 0, 0], atol=0.005)
    variances, stated = [own.noise_sd[0] ** 2 for own in draws], network.noise().iloc[0]
    np.testing.assert_allclose(np.quantile(variances, [0.05, 0.95]), [stated.lower, stated.upper], rtol=0.02)


@pytest.mark.slow
def test_each_experiment_has_its_own_dynamics_if_they_are_separate():
    (y, u), (other, drive) = chain(0, 600, gain=0.8), chain(1, 600, gain=-0.8)
    network = infer([y, other], [u, drive], dynamics="separate", lags=[5, 3])
    gains = [network.dynamics(experiment=own).set_index("target").gain["y1"] for own in (0, 1)]
    np.testing.assert_allclose(gains, [0.8, -0.8], atol=0.12)
    assert min(network.fitness([y, other], [u, drive])["y1"], network.fitness(other, drive, experiment=1)["y1"]) > 30
    assert np.isnan(network.predict(other, drive, experiment=1)[:, 0]).sum() == 3
    with pytest.raises(InputError, match="separate dynamics; choose one"):
        network.predict(y, u)


def test_dates_give_the_interval():
    y, u = chain(0)
    dates = pd.date_range("2024-01-01", periods=len(y), freq="15min")
    y, u = pd.DataFrame(y, dates), pd.DataFrame(u, dates)
    assert infer(y, u, lags=5).dynamics().set_index("target").delay["y2"] == 1800
    with pytest.raises(InputError, match="dt is 15 s, but the times of y are 15 min apart"):
        infer(y, u, dt=15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: n.impulse_response("y3", "y0"), "not in the fitted structure"),
        (lambda n: n.impulse_response("y0", "u0"), "no node 'u0'"),
        (lambda n: n.step_response("x", "y0"), "no node or input 'x'"),
        (lambda n: n.step_response("y0", "y1", level=90), "level must be"),
        (lambda n: n.step_response("y0", "y1", form="Q"), "form must be"),
        (lambda n: n.step_response("y0", "y1", samples=0), "samples must be"),
        (lambda n: n.frequency_response("y0", "y1", [20]), "Nyquist"),
        (lambda n: n.dynamics(experiment=1), "experiment must be"),
        (lambda n: n.dsf([np.nan]), "z must hold finite"),
        (lambda n: n.draws(0), "count must be"),
    ],
)
def test_bad_requests_are_named(network, call, message):
    with pytest.raises(InputError, match=message):
        call(network)


def test_the_phase_does_not_depend_on_the_other_frequencies(network):
    whole = network.frequency_response("y0", "y1")
    np.testing.assert_allclose(
        network.frequency_response("y0", "y1", whole.index[[-2, 0]]).phase, whole.phase.iloc[[-2, 0]]
    )
    assert whole.phase.iloc[-1] == pytest.approx(-360)
