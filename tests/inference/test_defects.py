"""Everyday defects of a recording leave its links alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import with_warnings
from scipy.signal import lfilter

from jaxvbnet import Model, infer, load
from jaxvbnet._data.recordings import gather
from jaxvbnet._data.unmeasured import Unmeasured
from jaxvbnet._model.noise.local_scale import local_scale

slow = pytest.mark.slow
ROWS, LAGS = 1200, 8
LINKS = {("p", "q"), ("q", "r"), ("s", "t")}
SEEDS = st.integers(0, 10_000)
few = settings(max_examples=4)


def recording(seed, rows=ROWS, sizes=1.0, gain=0.6, poles=(0.8, 0.4, 0.5, 0.6, 0.3)):
    """p → q → r and s → t. The `gain` is that of p → q."""
    y = sizes * np.random.default_rng(seed).standard_normal((rows, 5))
    for node, pole in enumerate(poles):
        if node in (1, 2, 4):
            y[1:, node] += (gain * y[:, 0] if node == 1 else 0.5 * y[:, node - 1])[:-1]
        y[:, node] = lfilter([1], [1, -pole], y[:, node])
    return pd.DataFrame(y, columns=list("pqrst"))


def fit(y, **model):
    return with_warnings(infer, y, model=Model(**{"lags": LAGS} | model))[0]


def found(network):
    links = network.links()
    assert links.coefficient.notna().all()
    return set(zip(links.source, links.target, strict=True))


def gaps(y):
    recordings = gather(y, None)
    return np.isnan(np.vstack(Unmeasured.of(recordings).as_gaps(recordings).experiments))


OUTAGES = np.arange(ROWS) % 170 >= 157
FAULTS = {
    "code": lambda x: x.mask(OUTAGES, 9999.9),
    "zero": lambda x: x.mask(OUTAGES, 0),
    "held": lambda x: x.mask(OUTAGES).ffill(),
    "interpolated": lambda x: x.mask(OUTAGES).interpolate(),
    "clipped": lambda x: x.clip(lower=x.quantile(0.15)),
}


@pytest.mark.parametrize("digits", [4, 15])
@pytest.mark.parametrize("fault", FAULTS)
def test_values_that_are_no_measurements_become_gaps(fault, digits):
    clean = (recording(0) + 20).round(digits)
    y = clean.assign(p=FAULTS[fault](clean.p)).round(digits)
    marked, changed = gaps(y), (y != clean).to_numpy()
    assert marked[changed].mean() > 0.8  # a stretch may end by chance where it began
    assert marked[~changed].sum() <= 8  # the value that is held, or one that lies on a line by chance


def test_a_channel_that_is_read_once_a_day_keeps_only_its_readings():
    y = recording(0, 24 * 50 + 1)
    assert (gaps(y.assign(p=y.p.where(y.index % 24 == 0).interpolate()))[:, 0] == (y.index % 24 > 0)).all()


def test_gaps_are_marked_in_the_right_experiment():
    parts = [recording(seed, 300) for seed in range(3)]
    parts[2].loc[100:119, "s"] = -999
    assert np.argwhere(gaps(parts)).tolist() == [[row, 3] for row in range(700, 720)]


@pytest.mark.parametrize("fault", FAULTS)
def test_they_change_no_link_and_are_named(fault):
    y = recording(1) + 20
    network = fit(y.assign(p=FAULTS[fault](y.p), s=FAULTS[fault](y.s)))
    assert found(network) == LINKS
    assert "No measurements, and taken as missing: 'p' is" in network.summary()
    assert network.coefficients()[1, 0, 0] == pytest.approx(fit(y).coefficients()[1, 0, 0], abs=0.04)


@slow
@pytest.mark.parametrize("log", [None, True])
def test_a_code_is_a_gap_in_new_data_too(log, tmp_path):
    y = recording(1) + 20
    coded, holed = (y.assign(p=y.p.mask(OUTAGES, value)) for value in (-9999, np.nan))
    fit(coded, log=log).save(tmp_path / "result.npz")
    network = load(tmp_path / "result.npz")
    pd.testing.assert_series_equal(network.fitness(coded), network.fitness(holed))
    pd.testing.assert_frame_equal(network.forecast(coded[:165], steps=2), network.forecast(holed[:165], steps=2))


def test_the_unit_does_not_matter():
    y = 1e200 * (recording(0) + 20)
    assert (gaps(y.assign(p=y.p.mask(OUTAGES, 0)))[:, 0] == OUTAGES).all()


@slow
def test_gaussian_noise_keeps_every_value():
    y = recording(1) + 20
    assert not fit(y.assign(p=y.p.clip(upper=21)), noise="gaussian", estimator="regression").diagnostics().missing.any()


@given(SEEDS, st.sampled_from([0, 1, 2, 6]), st.sampled_from([0, 0.9, 0.999]))
def test_rounding_leaves_no_trace(seed, digits, pole):
    y = lfilter([1], [1, -pole], recording(seed, 600), axis=0) * np.sqrt(1 - pole**2)
    assert not gaps(y.round(digits)).any()


def test_real_plateaus_are_kept():
    rng, y = np.random.default_rng(0), recording(0)
    steps = rng.standard_normal(60).repeat(rng.integers(20, 60, 60))[:ROWS]
    pump = (y.s + 12) * (np.arange(ROWS) % 173 < 140)
    y = y.assign(
        rain=y.p.clip(lower=-1) + 1,
        set_point=steps,
        ramp=steps.cumsum(),
        analyser=y.q.where(y.index % 4 == 0).ffill(),
        pump=pump,
        pressure=lfilter([0, 0.5], [1, -0.5], pump) + rng.standard_normal(ROWS),
    )
    assert not gaps(y).any()


def test_a_start_from_rest_and_a_knock_out_are_kept():
    parts = [recording(seed, 30) + 9 for seed in range(15)]
    for part in parts:
        part.loc[:1, "p"] = 0
    parts[3]["s"] = 0
    assert not gaps(parts).any()


def test_a_local_scale_follows_a_loud_stretch_and_leaves_heavy_tails_alone():
    rng, one = np.random.default_rng(0), np.zeros(2000, int)
    sizes = np.where(np.arange(2000) // 400 == 2, 4.0, 1.0)
    variances = local_scale((sizes * rng.standard_normal(2000)) ** 2, one).variances
    assert np.median(variances[850:1150]) / np.median(variances[:700]) == pytest.approx(16, rel=0.3)
    assert not any(local_scale(rng.standard_t(dof, 2000) ** 2, one).gain for dof in (3, 5, 1000) * 10)


@slow
@few
@given(SEEDS, st.integers(100, 900), st.floats(3, 10))
def test_a_loud_stretch_leaves_the_links_alone(seed, start, size):
    sizes = np.where(np.abs(np.arange(ROWS) - start) < 70, size, 1)[:, None]
    assert found(fit(recording(seed, sizes=sizes))) == LINKS


@slow
@few
@given(SEEDS, st.sampled_from([3, 6, 11]))
def test_a_centred_average_drives_nothing(seed, width):
    y = recording(seed)
    network = fit(y.assign(mean=y.q.rolling(width, center=True, min_periods=1).mean()).round(4))
    assert found(network) == LINKS
    assert "holds the future: 'mean' of 'q'" in network.summary()
    assert network.predict(y.assign(mean=0.0)).iloc[-1].isna().tolist() == [False] * 5 + [True]


@slow
def test_gaps_do_not_hide_a_centred_average():
    y = recording(0)
    y = y.assign(mean=y.q.rolling(5, center=True).mean())
    assert found(fit(y.mask(np.random.default_rng(0).random(y.shape) < 0.03))) == LINKS


@slow
@few
@given(SEEDS, st.sampled_from([1, -1, 2.5]))
def test_a_sum_of_two_columns_is_named_and_leaves_the_links_alone(seed, weight):
    y = recording(seed)
    network = fit(y.assign(sum=y.p + weight * y.s).round(4))
    assert found(network) == LINKS | {("p", "sum"), ("s", "sum")}
    assert "'sum' from 'p', 's'" in network.summary()


@slow
@few
@given(SEEDS)
def test_unrelated_columns_leave_the_links_alone(seed):
    others = np.random.default_rng(seed + 1).standard_t(5, (ROWS, 3))
    y = recording(seed).join(pd.DataFrame(lfilter([1], [1, -0.7], others, axis=0), columns=list("uvw")))
    assert found(fit(y)) == LINKS


@slow
@few
@given(SEEDS)
def test_channels_that_are_shifted_far_against_each_other_have_no_links(seed):
    y = recording(seed, 5 * ROWS).to_numpy().reshape(5, ROWS, 5)
    assert found(fit(y[range(5), :, range(5)].T)) == set()


@slow
@few
@given(SEEDS)
def test_a_common_filter_leaves_the_links_alone(seed):
    assert found(fit(recording(seed).ewm(alpha=0.6).mean())) == LINKS


@slow
@pytest.mark.parametrize("staggered", [False, True])
def test_a_course_that_the_experiments_share_makes_no_links(staggered):
    """Firms that enter a panel in different years meet a recession at different ages."""
    starts = np.random.default_rng(0).integers(0, 15, 30) * staggered
    years = [pd.Index(start + np.arange(60), name="time") for start in starts]
    dips = [-5 * np.exp(-(((index.to_numpy()[:, None] - [25, 33, 40, 28, 31]) / 3) ** 2)) for index in years]
    network = fit([(recording(k, 60) + dips[k]).set_axis(years[k]) for k in range(30)], lags=6)
    assert found(network) == LINKS
    assert "a course in time that the experiments share" in network.summary()


@slow
def test_experiments_with_dynamics_of_their_own_give_the_mean_response():
    gains, poles = [0.2, 0.5, 0.8, 1.1], np.random.default_rng(0).uniform(-0.3, 0.85, (4, 5))
    parts = [recording(k, 600, gain=gains[k], poles=poles[k]) for k in range(4)]
    network = fit(parts)
    assert found(network) == LINKS
    assert "The experiments differ in their dynamics" in network.summary()
    drawn = [one.coefficients()[1, 0, 0] for one in network.draws(400)]
    assert np.mean(drawn) == pytest.approx(np.mean(gains), abs=0.05)
    assert np.std(drawn) == pytest.approx(np.std(gains, ddof=1) / 2, rel=0.25)
    assert network.forecast(recording(9), steps=2).notna().all(axis=None)


@slow
@pytest.mark.parametrize(("before", "after", "row"), [(0.6, -0.6, 600), (0, 0.7, 900), (0.9, 0.3, 300)])
def test_a_change_of_the_dynamics_is_found_and_the_responses_are_those_after_it(before, after, row):
    network = fit(recording(0, gain=np.where(np.arange(ROWS) < row, before, after)) + 10)
    assert found(network) == LINKS
    assert int(network.summary().split("change near row ")[1].split(":")[0]) == pytest.approx(row, abs=40)
    assert network.coefficients()[1, 0, 0] == pytest.approx(after, abs=0.1)
    fresh = recording(1, gain=after) + 10
    assert (fresh - network.predict(fresh)).pow(2).mean().q == pytest.approx(1, abs=0.15)


@slow
@pytest.mark.parametrize("as_experiments", [False, True])
def test_a_part_in_which_an_input_is_idle_does_not_shrink_its_response(as_experiments):
    early = np.arange(ROWS) < 600
    y, u = recording(0, gain=np.where(early, 0.8, -0.2)), early * np.random.default_rng(1).standard_normal(ROWS)
    y["t"] += lfilter([0, 1], [1, -0.3], u)
    network = infer([y[:600], y[600:]], [u[:600], u[600:]], lags=LAGS) if as_experiments else infer(y, u, lags=LAGS)
    assert network.comparison().estimator[0] == "varying"
    assert network.input_coefficients()[4, 0, 0] == pytest.approx(1, abs=0.12)


@slow
def test_one_curve_at_several_operating_points_is_not_taken_for_other_dynamics():
    parts = [recording(k, 500, gain=0) for k in range(3)]
    for level, y in zip((-2, 0, 3), parts, strict=True):
        y["p"] += level
        y["q"] += lfilter([0, 0.3], [1, -0.4], y.p**2)
    assert fit(parts).nonlinear[1, 0]


@slow
def test_a_single_node_may_change_its_dynamics():
    """With AVX-512, XLA's compiler aborted the process on this size."""
    noise = np.random.default_rng(0).standard_normal((2, 600))
    network = fit(np.concatenate([lfilter([1], [1, -0.7], noise[0]), lfilter([1], [1, 0.5], noise[1])])[:, None])
    assert network.coefficients()[0, 0, 0] == pytest.approx(-0.5, abs=0.1)
