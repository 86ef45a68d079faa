"""Backtests, logarithms, and trends that are put back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from joint_systems import REGRESSION, sampled
from oracles import chain, with_warnings
from scipy.signal import lfilter
from test_joint_results import SYSTEM, network_of, recorded

import jaxvbnet
from jaxvbnet import InferenceWarning, InputError, Model, Network, infer
from jaxvbnet._data.transforms.trends import running_line

DAYS = pd.date_range("2020-01-01", periods=700)


def dated(seed=0, **options):
    y, u = chain(seed, 700, **options)
    return pd.DataFrame(y + 20, DAYS, list("abcd")), pd.DataFrame(u, DAYS, ["pump"])


@pytest.fixture(scope="module")
def network():
    y, u = dated()
    return infer(y[:500], u[:500], lags=5)


@pytest.mark.parametrize("joint", [False, True])
def test_a_backtest_scores_the_forecasts_that_a_user_would_make(network, joint):
    network, (y, u) = (network_of(), recorded(sampled(SYSTEM, 60, seed=0)[0])) if joint else (network, dated(1))
    table = network.backtest(y[:60], u[:60], steps=3, start=y.index[52], draws=50)
    ahead = [network.forecast(y[:t], u[:t], future_u=u[t : t + 3], draws=50, seed=t) for t in range(52, 58)]
    estimate, lower, upper = (np.array([own[part] for own in ahead]) for part in ("estimate", "lower", "upper"))
    actual, last = np.array([y[t : t + 3] for t in range(52, 58)]), y.to_numpy()[51:57, None]
    expected = {
        "rmse": np.sqrt(np.mean((estimate - actual) ** 2, axis=0)),
        "naive_rmse": np.sqrt(np.mean((last - actual) ** 2, axis=0)),
        "width": np.mean(upper - lower, axis=0),
    } | ({} if joint else {"coverage": np.mean((lower <= actual) & (actual <= upper), axis=0)})
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values.T.ravel(), rtol=0.2 if joint and name == "width" else 1e-6)
    assert table.forecasts.eq(6).all()


def test_a_backtest_starts_after_the_fitted_data(network):
    y, u = dated()
    y.iloc[600, 0] = u.iloc[650, 0] = np.nan
    table = network.backtest(y, u, steps=2, origins=500).set_index(["node", "step"])
    assert table.forecasts[["a", "b"]].tolist() == [197, 197, 198, 198]
    assert table.ahead["a"].tolist() == ["1 day", "2 days"]
    assert table.coverage.mean() == pytest.approx(0.9, abs=0.05)
    assert table.rmse["b", 1] < 0.9 * table.own_past_rmse["b", 1] < table.naive_rmse["b", 1]
    with pytest.warns(InferenceWarning, match="first 500 samples of y, so their forecasts flatter it"):
        seen = network.backtest(y[:500], u[:500], origins=2)
    unsure = network.backtest(y[:400], u[:400], origins=2)
    assert [set(own.held_out) for own in (table, seen, unsure)] == [{"yes"}, {"no"}, {"unknown"}]
    with pytest.raises(InputError, match="needs 5 samples before its start and 9 from there on, and y has 696 and 4"):
        network.backtest(y, u, steps=9, start=DAYS[-4])


def test_each_refit_sees_only_the_samples_before_its_origins(network):
    y, u = (own[:500] for own in dated())
    table = network.backtest(y[::-1], u[::-1], start=DAYS[480], refits=2, draws=20)
    halves = [
        infer(y[:first], u[:first], lags=5).backtest(y[: first + 10], u[: first + 10], draws=20) for first in (480, 490)
    ]
    for name in ("rmse", "own_past_rmse"):
        np.testing.assert_allclose(table[name] ** 2, (halves[0][name] ** 2 + halves[1][name] ** 2) / 2)
    assert (set(table.held_out), set(table.forecasts)) == ({"yes"}, {20})
    with pytest.raises(InputError, match="the 5 samples before an origin cannot be refitted"):
        network.backtest(y, u, start=DAYS[5], refits=1)


@pytest.mark.slow
def test_counts_and_events_are_forecast_within_their_limits():
    rng = np.random.default_rng(0)
    alarm = (rng.random(500) < 0.4) * 1.0
    calls, signed = rng.poisson(0.3 + 2 * np.roll(alarm, 1)), rng.integers(-1, 3, 500)
    y = pd.DataFrame({"alarm": alarm, "calls": calls, "signed": signed, "level": rng.random(500)})
    network, _ = with_warnings(infer, y, model=replace(REGRESSION, lags=5, noise="gaussian", nonlinear=False))
    ahead = network.forecast(y, steps=3)
    assert (ahead["lower"].min()[:2].tolist(), ahead["upper"].alarm.max()) == ([0, 0], 1)
    assert ahead["lower"].signed.max() < -1
    assert network.forecast(y.assign(calls=0, alarm=1))["upper"].calls.item() > 3
    held = network.what_if(y, hold={"alarm": 2}, steps=3)
    np.testing.assert_allclose(held["change"], held["estimate"] - ahead["estimate"], atol=1e-12)


def test_the_own_past_is_the_autoregression_of_statsmodels(network):
    models, (y, u) = pytest.importorskip("statsmodels.tsa.ar_model"), dated()
    series = y.c.to_numpy()
    lags = models.ar_select_order(series[:690], 5, ic="aic").ar_lags
    fit = models.AutoReg(series[:690], lags, hold_back=5).fit()
    errors = [fit.apply(series[:t]).forecast(2) - series[t : t + 2] for t in range(690, 699)]
    table = network.backtest(y, u, steps=2, start=DAYS[690], draws=2)
    np.testing.assert_allclose(table.own_past_rmse[table.node == "c"], np.sqrt(np.mean(np.square(errors), axis=0)))


def test_a_running_line_is_the_line_so_far():
    series = np.random.default_rng(0).standard_normal((30, 2)) + [1e6, 0] + np.arange(30)[:, None]
    series[[0, 7]] = np.nan
    up_to, before = running_line(series)
    for now in range(3, 29):
        known = np.flatnonzero(~np.isnan(series[: now + 1, 1]))
        line = np.polyval(np.polyfit(known, series[known], 1), [[now], [now + 1]])
        np.testing.assert_allclose([up_to[now], before[now + 1]], line, rtol=0, atol=1e-7)


@pytest.mark.parametrize("joint", [False, True])
def test_no_prediction_sees_the_future_through_a_line(joint):
    y, u = recorded(sampled(SYSTEM, 700, seed=0)[0]) if joint else dated()
    y += 0.1 * np.arange(700)[:, None]
    if not joint:
        y += 4 * np.sin(np.arange(700) / 2)[:, None]
    network = network_of(detrend="linear") if joint else infer(y, u, lags=5, detrend="linear")
    assert network.cycles().empty == joint
    later, predicted = 50 * (np.arange(700) >= 300)[:, None], network.predict(y, u)
    np.testing.assert_allclose(network.predict(y + later, u + later)[:301], predicted[:301], rtol=1e-9)
    assert joint or (predicted - y)[20:].std().max() < 1.1


@pytest.mark.parametrize("detrend", ["linear", "difference"])
def test_a_detrended_network_simulates_levels(detrend, tmp_path):
    def trending(seed, **options):
        y, u = dated(seed, **options)
        return (y.cumsum(), u.cumsum()) if detrend == "difference" else (y + 3 * np.arange(700)[:, None], u)

    y, u = trending(0, noise=0.1)
    infer(y, u, lags=5, detrend=detrend).save(tmp_path / "trend.npz")
    network = jaxvbnet.load(tmp_path / "trend.npz")
    whole, late = network.simulate(u), network.simulate(u[400:])
    errors = (whole - y)[20:]
    assert (errors.diff() if detrend == "difference" else errors).abs().mean().max() < 0.25
    assert max(errors.abs().max(axis=None), (late - y[400:])[20:].abs().max(axis=None)) < 15
    np.testing.assert_allclose(network.simulate(u.to_numpy()), whole)

    settings = {"detrend": detrend, "resample": None}
    with pytest.warns(InferenceWarning, match="saved without its trends"):
        relative = Network(replace(network._posterior, settings=settings)).simulate(u)
    assert np.corrcoef(relative.b.diff()[20:], whole.b.diff()[20:])[0, 1] > 0.999


@pytest.fixture(scope="module")
def weather():
    rng = np.random.default_rng(0)
    wetness = lfilter([1], [1, -0.6], rng.standard_normal(700))
    rain = np.where(wetness > -0.5, np.exp(wetness), 0)
    river = np.exp(lfilter([0, 0.3], [1, -0.5], np.log(rain + 0.3)) + 0.1 * rng.standard_normal(700))
    return pd.DataFrame({"rain": rain, "river": river, "cold": rng.standard_normal(700)}, DAYS)


@pytest.mark.slow
def test_rain_is_never_forecast_below_zero(weather, tmp_path):
    model = replace(REGRESSION, lags=5, noise="gaussian", nonlinear=False)
    plain, _ = with_warnings(infer, weather, model=model)
    assert plain.forecast(weather, steps=5)["lower"].rain.min() < -1
    with_warnings(infer, weather[:500], model=replace(model, log=["rain", "river"]))[0].save(tmp_path / "log.npz")
    network = jaxvbnet.load(tmp_path / "log.npz")
    ahead, simulated = network.forecast(weather, steps=5), network.simulate(300, noise=True)
    assert ahead["lower"].rain.min() == simulated.rain.min() == 0 <= network.predict(weather).rain.min()
    assert ahead["lower"].cold.max() < 0
    assert network.fitness(weather[500:]).river > plain.fitness(weather[500:]).river
    assert network.backtest(weather, origins=200).coverage.mean() == pytest.approx(0.9, abs=0.05)
    assert (network.settings["log"], "preprocessing" in network.settings) == (["rain", "river"], False)
    assert "In logarithms: 'rain' + 0." in network.summary()
    with pytest.raises(InputError, match="'river' has the value 0, which has no logarithm; it had no zero"):
        network.predict(weather.assign(river=0))


def test_logarithms_are_as_if_the_user_had_taken_them(network):
    y, u = dated()
    logged = infer(np.exp(y[:500]), np.exp(u[:500]), model=Model(lags=5, log=[*"abcd", "pump"]))
    np.testing.assert_allclose(logged.coefficients(), network.coefficients(), atol=1e-6)
    np.testing.assert_allclose(np.log(logged.predict(np.exp(y), np.exp(u))), network.predict(y, u), atol=1e-6)
    np.testing.assert_allclose(np.log(logged.simulate(np.exp(u))), network.simulate(u), atol=1e-6)
    one, other = (
        jaxvbnet.stability(own, u, resamples=2, model=Model(lags=5, log=own is not y)) for own in (y, np.exp(y))
    )
    pd.testing.assert_frame_equal(one, other, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("log", "message"), [(True, "'cold' has the value -"), (["snow"], "log names 'snow'"), (3, "log must be True")]
)
def test_bad_logarithms_are_named(weather, log, message):
    with pytest.raises(InputError, match=message):
        infer(weather, model=Model(log=log))
