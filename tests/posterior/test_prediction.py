import numpy as np
import pandas as pd
import pytest
from oracles import chain, lagged, with_warnings

from jaxvbnet import InputError, infer
from jaxvbnet.simulation import fitness, random_network

LEVELS = np.array([1e9, -3, 0, 40])
NAMES = list("abcd")


def recording(seed, samples=300, index=None, **options):
    y, u = chain(seed, samples, **options)
    return pd.DataFrame(y + LEVELS, index, NAMES), pd.DataFrame(u + 7, index, ["pump"])


@pytest.fixture(scope="module")
def network():
    return infer(*recording(0, 2000), lags=5)


def test_prediction_is_the_regression_with_unbiased_errors(network):
    y, u = recording(0, 2000)
    predicted = network.predict(y, u)
    assert predicted.iloc[:5].isna().all(axis=None)
    weights = np.concatenate([network.coefficients(), network.input_coefficients()], axis=1)
    expected = np.einsum("rjk,ijk->ri", lagged(np.hstack([y - LEVELS, u]), 5), weights)
    expected += np.mean((y - LEVELS)[5:] - expected, axis=0).to_numpy()
    np.testing.assert_allclose((predicted - LEVELS)[5:], expected, atol=1e-5)
    scores = network.fitness(y, u)
    assert list(scores.index) == NAMES
    assert scores.mean() == pytest.approx(fitness((y - LEVELS)[5:], expected), abs=1e-4)


def test_the_result_is_shaped_like_y(network):
    y, u = recording(1, 30, pd.date_range("2024-01-01", periods=30))
    whole = network.predict(y, u)
    order = np.random.default_rng(0).permutation(30)
    pd.testing.assert_frame_equal(network.predict(y.iloc[order, ::-1], u.iloc[order]), whole.iloc[order, ::-1])
    np.testing.assert_array_equal(network.predict(y.to_numpy(), u.to_numpy()), whole)
    np.testing.assert_array_equal(network.predict(np.array([y, y]), np.array([u, u])), [whole, whole])
    assert [len(part) for part in network.predict([y, y[:3]], [u, u[:3]])] == [30, 3]


def test_a_gap_costs_only_the_predictions_that_need_it(network):
    y, u = recording(1, 30, pd.date_range("2024-01-01", periods=30))
    holed = y.copy()
    holed.iloc[10, 3] = np.nan
    assert np.argwhere(network.predict(holed, u)[5:].isna()).tolist() == [[row, 3] for row in range(6, 11)]
    skipped = network.predict(y.drop(y.index[10]), u.drop(y.index[10]))
    assert skipped.a.isna().sum() == 10
    pd.testing.assert_frame_equal(skipped[15:], network.predict(y, u)[16:], check_freq=False)


def test_no_prediction_sees_its_own_sample_or_a_later_one(network):
    y, u = recording(1, 30)
    changed = y + 5 * (y.index.to_numpy() >= 20)[:, None]
    pd.testing.assert_frame_equal(network.predict(changed, u)[:21], network.predict(y, u)[:21])


@pytest.mark.slow
def test_85_noiseless_samples_predict_fresh_ones():
    scores = []
    for seed in range(9):
        system = random_network(seed=seed)
        network, _ = with_warnings(
            infer, *system.simulate(85, snr=np.inf, seed=seed), allowed_inputs=system.input_links
        )
        scores.append(network.fitness(*system.simulate(300, snr=np.inf, seed=seed + 100)).mean())
    assert np.median(scores) >= 99


def test_each_experiment_keeps_its_offsets():
    (y, u), (other, drive) = recording(0), recording(1)
    network = infer([y, other + 10], [u, drive], lags=5)
    assert abs((network.predict(other + 10, drive, experiment=1) - other - 10).mean()).max() < 1e-5
    assert abs((network.predict(other + 10, drive) - other - 10).d.mean()) > 1


@pytest.mark.slow
def test_curves_are_used():
    def squared(seed):
        y, u = chain(seed, 600, gain=0)
        y[1:, 1] += y[:-1, 3] ** 2
        return 3 * y + 100, u

    network, _ = with_warnings(infer, *squared(0), lags=5, nonlinear=True)
    y, u = squared(1)
    assert network.fitness(y, u)["y1"] > 50
    ahead = network.forecast(y[:-1], u[:-1], draws=4000)
    assert ahead["estimate"].y1.item() == pytest.approx(network.predict(y, u)[-1, 1], abs=0.3)


@pytest.mark.parametrize("detrend", ["linear", "difference"])
def test_a_trend_is_put_back(detrend):
    def trending(seed):
        y, u = chain(seed, 1000)
        return (
            (y.cumsum(axis=0) + 2 * np.arange(1000)[:, None], u.cumsum(axis=0))
            if detrend == "difference"
            else (y + 2 * np.arange(1000)[:, None], u)
        )

    network, (y, u) = infer(*trending(0), lags=5, detrend=detrend), trending(1)
    np.testing.assert_allclose(np.sqrt(np.nanmean((network.predict(y, u) - y) ** 2, axis=0)), 1, atol=0.1)
    inside = []
    for now in range(300, 991, 10):
        ahead = network.forecast(y[:now], u[:now], future_u=u[now : now + 10], draws=200)
        inside.append((ahead["lower"] < y[now : now + 10]) & (ahead["upper"] > y[now : now + 10]))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.05)
    np.testing.assert_allclose(ahead["estimate"].iloc[0], network.predict(y, u)[-10], atol=0.05)


def test_a_forecast_feeds_on_its_own_predictions(network):
    y, u = recording(1, 40)
    ahead = network.forecast(y[:30], u[:30], future_u=u[30:])["estimate"]
    continued = pd.concat([y[:30], ahead])
    pd.testing.assert_frame_equal(network.predict(continued, u)[30:], ahead, atol=1e-5, rtol=0)


def test_forecast_intervals_hold_what_they_say(network):
    inside = []
    for seed in range(1, 150):
        y, u = recording(seed, 40)
        y.iloc[33, 1] = np.nan
        ahead = network.forecast(y[:35], u[:35], future_u=u[35:], level=0.8, draws=300)
        inside.append((ahead["lower"] < y[35:]) & (y[35:] < ahead["upper"]))
    np.testing.assert_allclose(np.mean(inside, axis=(0, 2)), 0.8, atol=0.05)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-31", periods=33, freq="ME"),
        pd.date_range("2024-03-01", periods=33, tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=34, freq="10s").delete(28),
        pd.bdate_range("2024-01-01", periods=33),
        pd.bdate_range("2023-12-29", periods=34).delete(28),
        pd.Index(np.delete(np.arange(1000, 1034), 5)),
        pd.period_range("2020-01", periods=33, freq="Q"),
        pd.timedelta_range(0, periods=33, freq="2ms"),
        pd.Index(np.arange(33) / 4, name="time"),
        pd.Index(np.arange(1990, 2023)),
    ],
)
def test_a_forecast_goes_on_with_the_index(network, index):
    y, u = recording(1, 33, index if isinstance(index, pd.PeriodIndex) else pd.Index(list(index), name=index.name))
    ahead, _ = with_warnings(network.forecast, y[:30], u[:30], future_u=u[30:], draws=2)
    assert list(ahead.index) == list(index[30:])


def test_simulation_follows_the_system_without_its_noise(network):
    y, u = recording(1, 200, noise=0)
    assert abs(network.simulate(u) - y)[20:].mean().max() < 0.15
    _, u = recording(2, 5000)
    noisy = network.simulate(u, noise=True)
    np.testing.assert_allclose((noisy - network.predict(noisy, u)).std(), network.noise_sd, rtol=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n, y, u: n.predict(y), "inputs 'pump', so u is needed"),
        (lambda n, y, u: n.predict(y.drop(columns="b"), u), "same columns as the network, but lacks 'b'"),
        (lambda n, y, u: n.predict(y.to_numpy().T, u), "30 columns"),
        (lambda n, y, u: n.predict(y, u[1:]), "29 samples"),
        (lambda n, y, u: n.fitness(y[:4], u[:4]), "nothing to score"),
        (lambda n, y, u: n.forecast(y[:4], u[:4]), "needs the last 5"),
        (lambda n, y, u: n.forecast(y, u, steps=3), "as future_u"),
        (lambda n, y, u: n.forecast([y, y], [u, u]), "one experiment"),
        (lambda n, y, u: n.simulate(u.shift()), "sample 0: an input is missing"),
    ],
)
def test_bad_data_are_named(network, call, message):
    with pytest.raises(InputError, match=message):
        call(network, *recording(1, 30))


def test_another_time_step_is_refused():
    y, u = recording(0, 300, pd.date_range("2024-01-01", periods=300, freq="h"))
    with pytest.raises(InputError, match="time step of 2 h, but the network was inferred at 1 h"):
        infer(y, u, lags=5).predict(y[::2], u[::2])


def test_future_inputs_go_by_their_times(network):
    y, u = recording(1, 40, pd.date_range("2024-01-01", periods=40, freq="h"))

    def ahead(future_u):
        return network.forecast(y[:30], u[:30], future_u=future_u, draws=2)

    pd.testing.assert_frame_equal(ahead(u[30:][::-1]), ahead(u[30:]))
    with pytest.raises(InputError, match="not after the end of y"):
        ahead(u[:5])
    with pytest.raises(InputError, match="sample 1: an input is missing, or the sample was skipped"):
        ahead(u[30::2])


def test_numbered_columns_keep_their_numbers_in_any_order():
    y, u = chain(0)
    network, y = infer(y, u, lags=5), pd.DataFrame(y)
    pd.testing.assert_series_equal(network.fitness(y.iloc[:, ::-1], u), network.fitness(y, u))


@pytest.mark.slow
def test_constant_and_empty_columns_are_not_given_wrong_values():
    (y, u), (other, drive) = chain(0), chain(1)
    y[:, 2:], other[:, 2:] = [1, np.nan], [50, np.nan]
    network, _ = with_warnings(infer, [y, other], [u, drive], lags=5)
    ahead, said = with_warnings(network.forecast, other, drive, experiment=1)
    np.testing.assert_array_equal(ahead["estimate"][["y2", "y3"]], [[50, np.nan]])
    assert "'y3' cannot be followed" in said


def test_the_variance_of_heavy_tailed_noise_is_not_its_scale():
    y, u = chain(0, 2000, noise=0)
    y[:, 3] = np.random.default_rng(0).standard_t(4, 2000)
    y[:, :3] = chain(0, 2000)[0][:, :3]
    network, _ = with_warnings(infer, y, u, lags=5, noise="student", nonlinear=False, average=False)
    errors = (network.predict(y, u) - y)[5:, 3]
    assert network.noise().variance[3] == pytest.approx(errors.var(), rel=0.15)
    assert network.noise_sd[3] ** 2 < 0.75 * errors.var()
