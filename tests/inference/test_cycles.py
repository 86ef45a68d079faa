"""Cycles: finding them, taking them out, and putting them back into predictions."""

import sqlite3
from contextlib import closing
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from oracles import CHAIN_LINKS, assert_same, chain
from scipy import linalg, optimize, signal
from threadpoolctl import threadpool_limits

from jaxvbnet import InferenceWarning, InputError, Model, infer, load, stability
from jaxvbnet._cli.main import main
from jaxvbnet._data.cycles.periods import parsed
from jaxvbnet._data.cycles.regression import Segment, regress
from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import gather
from jaxvbnet._selection.cycles import take_out_cycles
from jaxvbnet.simulation import random_network, ring_network

PERIOD, TRAINED, HOUR = 17.3, 600, 3600.0
SIZES = np.array([3.0, 4.0, 2.0, 5.0])
PLAIN = {"lags": 5, "noise": "gaussian", "nonlinear": False, "average": False}


def wave(times, period=PERIOD, sizes=SIZES):
    """Two harmonics, with other phases in each channel."""
    angle, channel = 2 * np.pi * np.asarray(times)[:, None] / period, np.arange(len(sizes))
    return sizes * (np.sin(angle + channel) + 0.5 * np.cos(2 * angle + 2 * channel))


def cyclic(seed, samples=TRAINED, period=PERIOD, size=1.0, start=0):
    return chain(seed, samples)[0] + size * wave(start + np.arange(samples), period)


def hourly(values, start="2024-01-01", step="h"):
    return pd.DataFrame(values, pd.date_range(start, periods=len(values), freq=step)).add_prefix("y")


def taken_out(y, u=None, cycles=None, **options):
    recordings, prepared = gather(y, u, **options), partial(prepare, despike=True)
    return take_out_cycles(recordings, prepared(recordings), parsed(cycles), prepared)[0]


def periods(*data, **options):
    found = taken_out(*data, **options).cycles
    return [] if found is None else found.periods.tolist()


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


REST, U = chain(0, 900)
Y = REST + wave(np.arange(900))


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def network():
    return infer(Y[:TRAINED], U[:TRAINED], **PLAIN)


@pytest.fixture(scope="module")
def ideal():
    """From the same data, had they no cycle."""
    return infer(REST[:TRAINED], U[:TRAINED], **PLAIN)


def test_the_regression_is_generalised_least_squares_across_gaps():
    rng, times, frequencies = np.random.default_rng(0), np.arange(80.0), np.array([0.07, 0.21])
    values, missing, persistence = rng.standard_normal((80, 3)), rng.random((80, 3)) < [0, 0.2, 0.4], [0.97, 0.6, 0]
    fit = regress(Segment(0, slice(80), times, values, missing, np.array(persistence), 1), frequencies)
    for channel, known in enumerate(~missing.T):
        angles = 2 * np.pi * np.outer(times[known], frequencies)
        design = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(angles))])
        weighted = linalg.solve(persistence[channel] ** np.abs(times[known, None] - times[known]), design).T
        expected = linalg.solve(weighted @ design, weighted @ values[known, channel])
        np.testing.assert_allclose(fit.amplitudes[:, channel], expected[:2] - 1j * expected[2:4], atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_the_period_is_that_of_nonlinear_least_squares(seed):
    times = np.arange(400)
    y = wave(times) + np.random.default_rng(seed).standard_normal((400, 4))

    def squares(period):
        angles = 2 * np.pi * np.outer(times, [1, 2]) / period
        return np.log(np.linalg.lstsq(np.column_stack([np.cos(angles), np.sin(angles), times**0]), y)[1]).sum()

    best = optimize.minimize_scalar(squares, bounds=(17.2, 17.4), options={"xatol": 1e-8}).x
    found = taken_out(y).cycles
    assert found.periods == pytest.approx([best], abs=2e-3)  # its standard error
    assert found.harmonic[:2].tolist() == [1, 2]


def resonance(rng):
    mode = signal.lfilter([1], [1, -2 * 0.98 * np.cos(0.7), 0.98**2], rng.standard_normal(900))[300:]
    return np.outer(mode, rng.standard_normal(6)) + rng.standard_normal((600, 6))


WITHOUT_CYCLES = {
    "resonance": resonance,
    "dated walks": lambda rng: hourly(rng.standard_normal((600, 6)).cumsum(axis=0)),
    "smooth": lambda rng: signal.lfilter(*signal.butter(4, 0.1), rng.standard_normal((600, 6)), axis=0),
    "many band-passed": lambda rng: signal.lfilter(
        *signal.butter(2, [0.05, 0.1], "band"), rng.normal(size=(400, 300))
    ).T[100:],
    "gaps": lambda rng: np.where(np.arange(600)[:, None] % 24 < 8, np.nan, chain(rng, 600)[0]),
    "random network": lambda rng: random_network(seed=rng).simulate(500, seed=rng)[0],
    "ring": lambda rng: ring_network(seed=rng).simulate(500, seed=rng)[0],
}


@pytest.mark.parametrize("kind", WITHOUT_CYCLES)
def test_false_alarms_are_rare(kind):
    assert sum(bool(periods(WITHOUT_CYCLES[kind](np.random.default_rng(seed)))) for seed in range(15)) <= 1


@pytest.mark.parametrize("size", [1, 1e3, 1e6])
def test_what_is_left_has_its_own_scale_spikes_and_trends(size):
    rest = chain(1, TRAINED)[0]
    y = rest + size * wave(np.arange(TRAINED), 110.4)
    y[[100, 300, 450], 1] += 40
    dataset = taken_out(y)
    assert dataset.cycles.periods == pytest.approx([110.4], rel=5e-3)
    np.testing.assert_allclose(dataset.scale, rest.std(axis=0), rtol=0.06)
    assert (dataset.spikes.tolist(), dataset.drifting.any()) == ([0, 3, 0, 0], False)


def test_experiments_have_their_own_phases_and_may_have_gaps_or_be_short():
    parts = [cyclic(seed, samples, start=5 * seed) for seed, samples in enumerate([300, 200, 25])]
    parts[0][np.random.default_rng(0).random((300, 4)) < 0.2] = np.nan
    parts[1][::2, 2] = np.nan
    dataset = taken_out(parts)
    assert dataset.cycles.periods == pytest.approx([PERIOD], abs=0.03)
    assert max(map(rms, dataset.experiments)) < 1.2
    np.testing.assert_allclose(dataset.scale, chain(0)[0].std(axis=0), rtol=0.15)


def test_two_cycles_a_weak_fundamental_and_one_channel_of_many():
    assert periods(cyclic(2) + wave(np.arange(TRAINED), 7.1)) == pytest.approx([7.1, PERIOD], abs=0.02)
    assert periods(cyclic(1, size=1e4) + 300 * wave(np.arange(TRAINED), 7.1)) == pytest.approx([7.1, PERIOD], abs=1e-3)
    weak = np.sin(2 * np.pi * np.arange(TRAINED) / (3 * PERIOD))[:, None] * SIZES / 2
    assert periods(cyclic(3) + weak) == pytest.approx([3 * PERIOD], abs=0.05)
    y = np.random.default_rng(0).standard_normal((TRAINED, 400))
    y[:, :1] += wave(np.arange(TRAINED), sizes=SIZES[:1])
    assert periods(y) == pytest.approx([PERIOD], abs=0.03)


def test_the_calendar_gives_exact_periods_and_needs_less_evidence():
    assert periods(hourly(cyclic(0, period=24) + wave(np.arange(TRAINED), 168))) == [24 * HOUR, 168 * HOUR]
    assert periods(hourly(cyclic(0, period=24.84))) == pytest.approx([24.84 * HOUR], rel=2e-3)  # the tide is no day
    assert periods(hourly(cyclic(0, 120, period=12), step="MS")) == [365.2425 * 24 * HOUR]
    assert periods(hourly(cyclic(0, period=5), step="B")) == [168 * HOUR]
    weak = [cyclic(seed, period=24, size=0.14) for seed in range(10)]
    assert sum(bool(periods(hourly(y))) for y in weak) > sum(bool(periods(y)) for y in weak) + 2


def test_a_long_pause_does_not_break_the_phase():
    dataset = taken_out(hourly(cyclic(0, 1500, period=24)).drop(hourly(np.zeros(1500)).index[300:1107]))
    np.testing.assert_allclose(dataset.scale, chain(0, 1500)[0].std(axis=0), rtol=0.1)


def test_periods_can_be_given_in_several_ways():
    y = chain(0)[0]
    for given in ("24h", ["day"], timedelta(days=1), np.timedelta64(24, "h"), np.array([86400.0])):
        assert periods(hourly(y), cycles=given) == [24 * HOUR]
    found = taken_out(cyclic(0), cycles=[PERIOD / 2], dt=0.5).cycles
    assert (found.periods.tolist(), found.harmonic[:2].tolist()) == ([PERIOD / 2], [1, 2])
    assert periods(cyclic(0, 30), cycles=PERIOD) == [PERIOD]
    assert periods(cyclic(0), cycles=False) == []


@pytest.mark.parametrize("bad", [0, -3, np.nan, np.inf, "24", "soon", "NaT", "-1h", [], [True], [[24]], {"a": 1}])
def test_a_bad_period_is_refused_when_the_model_is_made(bad):
    with pytest.raises(InputError, match="cycles must be"):
        Model(cycles=bad)


def test_a_period_that_the_data_cannot_show_is_refused():
    for y, given, message in [
        (Y, "24h", "have no dates"),
        (Y, 1.5, "shorter than two samples"),
        (hourly(Y), 24, "a number means seconds"),
        (Y, 2000, "longer than the longest"),
    ]:
        with pytest.raises(InputError, match=message):
            infer(y, model=Model(cycles=given))


@pytest.mark.parametrize("kind", ["sine", "square", "pulses", "sequence"])
def test_the_lines_of_a_periodic_input_stay(kind):
    rng, times = np.random.default_rng(0), np.arange(TRAINED)
    u = {
        "sine": np.sin(times / 3),
        "square": np.sign(np.sin(times / 5.1)),
        "pulses": 5.0 * (times % 50 == 0),
        "sequence": np.resize(rng.choice([-1.0, 1.0], 63), TRAINED),
    }[kind]
    y = signal.lfilter([0, 2], [1, -0.5], u)[:, None] + rng.standard_normal((TRAINED, 4))
    assert periods(y, u) == []
    assert periods(y + wave(times, 7.37), u) == pytest.approx([7.37], abs=0.01)


def test_an_input_with_a_cycle_and_more_keeps_its_links_and_gains_none():
    drive = wave(np.arange(TRAINED), sizes=np.ones(1))
    network = infer(Y[:TRAINED], U[:TRAINED] + drive, **PLAIN)
    assert network.input_adjacency[:, 0].tolist() == [True, False, False, False]
    assert network.input_coefficients()[0, 0, 0] == pytest.approx(1, abs=0.12)


def test_a_channel_that_is_all_cycle_is_named():
    y = np.column_stack([cyclic(0)[:, :3], np.sin(2 * np.pi * np.arange(TRAINED) / PERIOD)])
    recordings, prepared = gather(y, None), partial(prepare, despike=True)
    dataset, (warning,) = take_out_cycles(recordings, prepared(recordings), None, prepared)
    assert dataset.scale[3] == 0
    assert "the cycles are nearly all of 'y3'" in warning


def test_the_links_are_those_of_the_data_without_the_cycle(network, ideal):
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    np.testing.assert_allclose(network.coefficients(), ideal.coefficients(), atol=0.03)
    table = network.cycles()
    np.testing.assert_allclose(table.period, PERIOD, atol=0.01)
    np.testing.assert_allclose(table.amplitude[:4], SIZES * np.sqrt(1.25), atol=0.35)
    np.testing.assert_allclose(table.share[:4], 1 - REST[:TRAINED].var(axis=0) / Y[:TRAINED].var(axis=0), atol=0.04)
    assert "Cycles taken out, with a period of: 17." in network.summary()
    assert (len(ideal.cycles()), list(ideal.cycles())) == (0, list(table))


def test_without_a_cycle_nothing_changes(ideal):
    assert_same(ideal, infer(REST[:TRAINED], U[:TRAINED], model=Model(cycles=False), **PLAIN))
    with pytest.warns(InferenceWarning, match="no cycle was found"):
        assert_same(ideal, infer(REST[:TRAINED], U[:TRAINED], model=Model(cycles=True), **PLAIN))


@pytest.mark.parametrize("start", [TRAINED, TRAINED + 7])
def test_predictions_find_the_phase_from_the_past_alone(network, ideal, start):
    y, u = Y[start:], U[start:]
    predicted = network.predict(y, u)
    assert rms(predicted - y) < 1.04 * rms(ideal.predict(REST[start:], u) - REST[start:])
    for row in (5, 100):
        changed = np.where(np.arange(len(y))[:, None] >= row, y[::-1], y)
        np.testing.assert_allclose(network.predict(changed, u)[: row + 1], predicted[: row + 1], atol=1e-9)


def test_forecasts_and_simulations_carry_the_cycle_on(network, ideal):
    past, future = slice(650, 800), slice(800, 860)
    ahead, expected = (own.forecast(y[past], U[past], future_u=U[future]) for own, y in [(network, Y), (ideal, REST)])
    for part in ("estimate", "lower", "upper"):
        assert rms(ahead[part] - expected[part] - wave(np.arange(800, 860))) < 0.35
    assert rms(network.simulate(U[:200]) - ideal.simulate(U[:200]) - wave(np.arange(200))) < 0.3


def test_dates_give_the_phase_unless_the_values_contradict_them():
    y, u = hourly(REST + wave(np.arange(900), 24)), hourly(U).add_prefix("u")
    network = infer(y[:TRAINED], u[:TRAINED], **PLAIN)
    assert "period of: 1 day" in network.summary()
    assert rms((network.simulate(0 * u[707:]) - wave(np.arange(707, 900), 24))[20:]) < 0.35
    right, late = (network.fitness(y[700:].shift(hours, "h"), u[700:].shift(hours, "h")) for hours in (0, 9))
    np.testing.assert_allclose(late, right, atol=1.5)
    assert right.min() > 50


def test_differences_have_cycles_too():
    y, u = Y.cumsum(axis=0), U.cumsum(axis=0)
    network = infer(y[:TRAINED], u[:TRAINED], detrend="difference", **PLAIN)
    assert rms(network.predict(y[TRAINED:], u[TRAINED:]) - y[TRAINED:]) < 1.1
    assert rms(network.forecast(y[:800], u[:800], future_u=u[800:803])["estimate"] - y[800:803]) < 2.5


def test_a_saved_result_has_its_cycles(network, tmp_path):
    network.save(path := tmp_path / "result.npz")
    pd.testing.assert_frame_equal(load(path).cycles(), network.cycles())
    np.testing.assert_array_equal(load(path).predict(Y, U), network.predict(Y, U))
    np.savez(path, **dict(np.load(path)) | {"cycles.harmonic": np.ones(30, int)})
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.filterwarnings("ignore::jaxvbnet.InferenceWarning")
def test_a_checkpoint_keeps_fits_on_other_cycles_apart(network, tmp_path):
    def records():
        with closing(sqlite3.connect(tmp_path / "run.db")) as file:
            return file.execute("SELECT count(*) FROM records").fetchone()[0]

    run = partial(infer, Y[:TRAINED], U[:TRAINED], checkpoint=tmp_path / "run.db", **PLAIN)
    run(model=Model(cycles=17.25))
    assert_same(run(), network)
    before = records()
    assert_same(run(), network)
    assert records() == before


def test_stability_keeps_the_cycles_out_of_its_parts():
    table = stability(hourly(Y[:TRAINED]), resamples=2, model=Model(cycles="17.3h"), **PLAIN)
    assert (len(table), table.stability.min()) == (2, 1)


@pytest.mark.filterwarnings("ignore::jaxvbnet.InferenceWarning")
@pytest.mark.slow
def test_the_published_methods_take_out_cycles_only_if_asked():
    run = partial(infer, Y[:200, :2], method="keb", lags=2)
    assert run().cycles().empty
    assert not run(model=Model(cycles=True)).cycles().empty


@pytest.mark.filterwarnings("ignore::jaxvbnet.InferenceWarning")
def test_the_command_takes_periods(tmp_path, capsys):
    hourly(Y[:TRAINED]).rename_axis("time").to_csv(path := tmp_path / "data.csv")
    command = ["infer", str(path), "--lags=5", "--noise=gaussian", "--no-nonlinear", "--no-average"]
    command += ["--no-fast-links", "--no-hidden-causes", "--no-sensor-noise", "--no-wandering-levels"]
    for flags, said in [(["--cycles", "17.3h"], "of: 17.3 h"), (["--cycles"], "of: 17."), (["--no-cycles"], None)]:
        main([*command, *flags, "--no-cautious"])
        summary = capsys.readouterr().err
        assert said in summary if said else "Cycles" not in summary
