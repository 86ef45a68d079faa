"""Uneven times and channels at different rates. Most cases have one size, so that few programs are compiled."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import jaxvbnet
from jaxvbnet import InferenceWarning, InputError, Model, infer
from jaxvbnet._cli.main import main
from jaxvbnet._estimators.continuous import limits
from jaxvbnet._estimators.joint.candidate import JointCandidate
from jaxvbnet._selection import driver, with_times
from jaxvbnet.simulation import imperfect_recording

DRIFT = np.array([[-1.0, 0, 0], [1.2, -0.8, 0], [0, -0.9, -1.1]])
LINKS = (DRIFT != 0) & ~np.eye(3, dtype=bool)
SAMPLES = 440


def recorded(times, rng, drift=DRIFT, noise=1.0, start=0.0, pushes=None):
    steady, states = linalg.solve_continuous_lyapunov(drift, -noise * np.eye(3)), [start + np.zeros(3)]
    for row, step in enumerate(np.diff(times)):
        carry = linalg.expm(drift * step)
        settled = np.zeros(3) if pushes is None else -np.linalg.solve(drift, pushes[row])
        scatter = np.linalg.cholesky(steady - carry @ steady @ carry.T) @ rng.standard_normal(3)
        states.append(settled + carry @ (states[-1] - settled) + scatter)
    return pd.DataFrame(states, pd.Index(times, name="time"), list("abc"))


def uneven(seed, **options):
    rng = np.random.default_rng(seed)
    return recorded(np.cumsum(0.01 + rng.exponential(0.5, SAMPLES)), rng, **options)


Y = uneven(0) * [1, 10, 0.1] + [5, -300, 0]


@pytest.fixture(scope="module")
def network():
    return infer(Y)


def test_uneven_times_are_modelled_without_a_warning(network):
    np.testing.assert_array_equal(network.adjacency, LINKS)
    np.testing.assert_array_equal(network.pair_probability > 0.95, LINKS | LINKS.T)
    assert "Times modelled" in network.summary()
    assert network.dt == pytest.approx(np.median(np.diff(Y.index)))
    assert network.added_noise().empty


def test_the_gains_and_the_responses_are_those_of_the_system(network):
    table = network.dynamics(level=0.99).sort_values("source")
    gains = np.array([1.2 / 0.8 * 10, -0.9 / 1.1 / 100])
    assert np.all((table.gain_lower < gains) & (gains < table.gain_upper))
    assert np.all(table.gain_upper - table.gain_lower < np.abs(gains))
    assert network.step_response("a", "b", samples=60).estimate.iloc[-1] == pytest.approx(table.gain.iloc[0], rel=1e-3)
    np.testing.assert_allclose(network.simulate(3).iloc[-1], [5, -300, 0], atol=3)


def test_the_result_is_saved_and_its_checkpoint_knows_the_times(network, tmp_path, monkeypatch):
    network.save(tmp_path / "network.npz")
    loaded = jaxvbnet.load(tmp_path / "network.npz")
    assert loaded.summary() == network.summary()
    pd.testing.assert_frame_equal(loaded.dynamics(), network.dynamics())
    infer(Y, checkpoint=tmp_path / "run.db")
    monkeypatch.setattr(driver, "continuous_estimate", lambda *_: pytest.fail("searched again"))
    np.testing.assert_array_equal(infer(Y, checkpoint=tmp_path / "run.db").log_odds, network.log_odds)
    with pytest.raises(pytest.fail.Exception):
        infer(Y.set_axis(Y.index**1.01), checkpoint=tmp_path / "run.db")


@pytest.mark.slow
def test_the_order_of_the_columns_and_the_unit_of_time_do_not_matter(network):
    dated = Y[["c", "a", "b"]].set_axis(pd.Timestamp("2024-01-01") + pd.to_timedelta(Y.index, unit="h"))
    np.testing.assert_allclose(infer(dated).log_odds[np.ix_([1, 2, 0], [1, 2, 0])], network.log_odds, atol=0.02)


@pytest.mark.slow
def test_forbidden_and_required_links_hold():
    forbidden, required = np.zeros((2, 3, 3), bool)
    forbidden[0, 1] = required[0, 2] = True
    log_odds = infer(Y, allowed=~forbidden, required=required).log_odds
    assert (log_odds[0, 1], log_odds[0, 2]) == (-np.inf, np.inf)


@pytest.mark.slow
def test_sensor_noise_is_found_and_gaps_need_no_stand_ins():
    rng = np.random.default_rng(1)
    noisy = (uneven(1) + 0.4 * rng.standard_normal((SAMPLES, 3))).mask(rng.random((SAMPLES, 3)) < 0.1)
    network = infer(noisy)
    np.testing.assert_array_equal(network.adjacency, LINKS)
    np.testing.assert_allclose(network.added_noise().variance, [0.16] * 3, rtol=0.4)


@pytest.mark.slow
def test_a_constant_node_gets_no_links():
    with pytest.warns(InferenceWarning, match="constant"):
        network = infer(Y.assign(c=2.0))
    np.testing.assert_array_equal(np.argwhere(network.adjacency), [[1, 0]])
    assert network.simulate(2).c.tolist() == [2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("discrete", [False, True])
def test_a_quarterly_series_among_monthly_ones(discrete):
    rng = np.random.default_rng(2)
    y = (
        rng.standard_normal((SAMPLES, 3))
        if discrete
        else recorded(np.arange(SAMPLES), rng, DRIFT / 2).to_numpy().copy()
    )
    for now in range(1, SAMPLES * discrete):
        y[now] += y[now - 1] + DRIFT / 2 @ y[now - 1]
    y[np.arange(SAMPLES) % 3 > 0, 1] = np.nan
    network = infer(pd.DataFrame(y, pd.period_range("1980-01", periods=SAMPLES, freq="M")))
    np.testing.assert_array_equal(network.adjacency, LINKS)
    assert network.settings["time_model"] == ("discrete" if discrete else "continuous")
    assert "Times modelled" in network.summary()


@pytest.mark.slow
def test_many_short_experiments_with_an_input():
    rng, hours = np.random.default_rng(3), np.array([0, 1, 2, 4, 8, 24])
    doses = rng.standard_normal((25, 6, 1))
    y = [recorded(hours, rng, DRIFT / 3, 0.05, rng.standard_normal(3), own * [0.5, 0, 0]) + 7 for own in doses]
    network = infer(y, list(doses))
    np.testing.assert_array_equal(network.adjacency, LINKS)
    assert network.input_adjacency.ravel().tolist() == [True, False, False]
    assert network.dynamics().set_index("source").gain["u0"] == pytest.approx(1.5, rel=0.15)
    np.testing.assert_allclose(network.simulate(np.zeros(99)).iloc[-1], 7, atol=0.3)
    assert "Missing" not in network.summary()
    dose = pd.Series([2.0, 2, 0, 0], pd.Index([0, 3.3, 90, 200], name="time"))
    with pytest.warns(InferenceWarning, match="rounded"):
        np.testing.assert_allclose(network.simulate(dose).a[[90, 200]], [10, 7], atol=0.5)


@pytest.mark.slow
def test_delayed_links_with_jitter_stay_on_the_grid():
    rng = np.random.default_rng(4)
    y = rng.standard_normal((SAMPLES, 3))
    y[4:, 1] += y[:-4, 0]
    with pytest.warns(InferenceWarning, match="uneven"):
        network = infer(pd.DataFrame(y, pd.Index(np.arange(SAMPLES) + rng.uniform(-0.3, 0.3, SAMPLES), name="time")))
    assert network.links()[["source", "target", "lag"]].to_numpy().tolist() == [["y0", "y1", 4]]
    assert "Not modelled: the times" in network.summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "keb"}, "cannot take method='keb'"),
        ({"detrend": "difference"}, "cannot take detrend"),
        ({"model": Model(fast_links=False, hidden_causes=False)}, "cannot take fast_links=False"),
        ({}, "takes at most 2 nodes"),
    ],
)
def test_what_is_not_modelled_is_said(options, reason, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_NODES", 2)
    with pytest.warns(InferenceWarning) as caught:
        network = infer(Y[:90], lags=2, **options)
    assert any("taken as evenly spaced" in str(warning.message) for warning in caught)
    assert f"Not modelled: the times of the samples, since the continuous-time model {reason}" in network.summary()


@pytest.mark.slow
def test_the_times_win_against_the_joint_model(monkeypatch):
    score, scored = JointCandidate.predictive_score, []
    monkeypatch.setattr(with_times, "_shared_noise", lambda _: np.inf)
    monkeypatch.setattr(JointCandidate, "predictive_score", lambda *own: scored.append(own) or score(*own))
    assert infer(Y, model=Model(sensor_noise=True)).settings["time_model"] == "continuous"
    assert scored


@pytest.mark.slow
def test_the_model_can_be_forced():
    even, forced = recorded(np.arange(SAMPLES), np.random.default_rng(5)), Model(continuous_time=True)
    assert infer(even, model=forced).settings["time_model"] == "continuous"
    with pytest.raises(InputError, match=r"cannot be modelled.*resample"):
        infer(Y, model=forced, resample=1)


def test_the_uneven_recording_is_the_continuous_one_at_random_times():
    even, timed = (imperfect_recording(kind, 4000, seed=1) for kind in ("continuous", "uneven"))
    assert even.times is None
    assert np.diff(timed.times).std() == pytest.approx(0.5, rel=0.1)
    np.testing.assert_array_equal(timed.links, even.links)
    np.testing.assert_allclose(np.corrcoef(timed.y.T), np.corrcoef(even.y.T), atol=0.15)
    np.testing.assert_allclose(timed.y.std(axis=0), even.y.std(axis=0), rtol=0.15)


def test_predictions_use_the_times(network):
    fresh = uneven(9) * [1, 10, 0.1] + [5, -300, 0]
    exact = [
        linalg.expm(DRIFT * step) @ row for step, row in zip(np.diff(fresh.index), uneven(9).to_numpy(), strict=False)
    ]
    predicted = (network.predict(fresh[::-1]).sort_index() - [5, -300, 0]) / [1, 10, 0.1]
    assert np.sqrt(np.mean((predicted.to_numpy()[1:] - exact) ** 2)) < 0.1
    assert (network.fitness(fresh) > network.fitness(fresh.to_numpy())).all()


def test_analyses_in_steps_round_the_times(network):
    fresh = uneven(9) * [1, 10, 0.1] + [5, -300, 0]
    pause = fresh.index[-2] + 20 * network.dt
    late = pd.concat([fresh.iloc[:-1], pd.DataFrame(np.nan, pd.Index([pause], name="time"), fresh.columns)])
    with pytest.warns(InferenceWarning, match="times of y are rounded to steps of"):
        ahead = network.forecast(late, draws=2)["estimate"]
    np.testing.assert_allclose((ahead - network.simulate(1).to_numpy()) / Y.std(), 0, atol=0.02)
    assert ahead.index[0] == pytest.approx(pause + network.dt)


def test_a_backtest_knows_which_uneven_rows_were_inferred_from(network):
    with pytest.warns(InferenceWarning) as caught:
        network.backtest(Y, origins=2, draws=2)
    steps = round((Y.index[-1] - Y.index[0]) / network.dt) + 1
    assert f"inferred from the first {steps} samples" in str(caught[-1].message)


def test_outcomes_are_drawn_at_their_times(network):
    actual = Y.iloc[:2].set_axis(pd.Index(Y.index[-1] + network.dt * np.array([2.9, 7.2]), name="time"))
    with pytest.warns(InferenceWarning, match="rounded"):
        times, values = jaxvbnet.plots.forecast(network, "a", Y, actual=actual).lines[-1].get_xydata().T
    np.testing.assert_allclose((times[~np.isnan(values)] - Y.index[-1]) / network.dt, [3, 7])


def test_the_option_is_recorded_apart_from_the_model_that_won(network):
    assert (network.settings["continuous_time"], network.settings["time_model"]) == (None, "continuous")
    with pytest.raises(InputError, match="continuous_time"):
        Model(continuous_time="yes")


@pytest.mark.slow
@pytest.mark.filterwarnings("default::jaxvbnet.InferenceWarning")
def test_the_option_reaches_every_refit_of_the_command(tmp_path, monkeypatch):
    run, asked = driver.Inference.__init__, []

    def watched(self, stack, recordings, unmeasured, model, *others):
        asked.append(model.continuous_time)
        return run(self, stack, recordings, unmeasured, model, *others)

    monkeypatch.setattr(driver.Inference, "__init__", watched)
    Y.to_csv(path := tmp_path / "y.csv")
    files = ["--report", str(tmp_path / "page.html"), "--save", str(tmp_path / "network.npz")]
    assert main(["infer", str(path), "--no-continuous-time", "--stability", "2", *files]) == 0
    assert asked == [False] * 4
    assert "time_model" not in jaxvbnet.load(tmp_path / "network.npz").settings


@pytest.mark.slow
def test_stability_keeps_the_times():
    assert jaxvbnet.stability(Y, resamples=2).stability.tolist() == [1, 1]


@pytest.mark.slow
def test_the_published_example_is_modelled_at_its_own_times(shared):
    y, _ = jaxvbnet.read(shared / "data/raw/Example_Data.mat")
    assert [frame.index[-1] for frame in y] == [10] * 4
    assert "Times modelled" in infer(y).summary()
