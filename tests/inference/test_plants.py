"""The regression from lag 0, on control loops and computed columns."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from oracles import assert_same, with_warnings
from scipy.signal import lfilter

from jaxvbnet import InputError, Model, infer, load
from jaxvbnet._cli.main import main
from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import gather
from jaxvbnet._data.unmeasured import Unmeasured
from jaxvbnet._model.delays.dead_times import Delays
from jaxvbnet._model.design import Design
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._model.specification import RowWeights, Specification
from jaxvbnet._model.structure_prior import structure_prior
from jaxvbnet._recursive import imputation
from jaxvbnet._recursive.order import best_ordering
from jaxvbnet._regression.statistics.weighted import weighted_statistics

slow = pytest.mark.slow
LAGS, ROWS = 8, 1500
LOOPS = {("flow", "valve"), ("valve", "flow"), ("heat", "burner"), ("burner", "heat"), ("flow", "heat")}
SET_POINTS = {("flow_wanted", "valve"), ("heat_wanted", "burner")}


def plant(seed, rows=ROWS, limit=np.inf):
    """Two PI loops. The burner has a dead time of four samples, and the flow cools."""
    rng = np.random.default_rng(seed)
    wanted = rng.uniform(-1, 1, (rows // 100 + 1, 2)).repeat(100, axis=0)[:rows]
    (reading, output), integral = np.zeros((2, rows, 2)), np.zeros(2)
    for t in range(4, rows):
        reading[t] = [0.7, 0.9] * reading[t - 1] + 0.05 * rng.standard_normal(2)
        reading[t] += [0.3 * output[t - 1, 0], 0.15 * output[t - 4, 1] - 0.2 * reading[t - 2, 0]]
        integral += [0.2, 0.05] * (wanted[t] - reading[t])
        output[t] = [0.8, 0.6] * (wanted[t] - reading[t]) + integral
        if abs(output[t, 0]) > limit:  # the integral does not wind up
            integral[0] -= output[t, 0] - np.copysign(limit, output[t, 0])
            output[t, 0] = np.copysign(limit, output[t, 0])
    y = pd.DataFrame(np.hstack([reading, output]) + 40, columns=["flow", "heat", "valve", "burner"])
    return y.round(4), pd.DataFrame(wanted + 40, columns=["flow_wanted", "heat_wanted"])


def quiet(y, u=None, **model):
    return with_warnings(infer, y, u, model=Model(**{"lags": LAGS} | model))[0]


@cache
def result(seed):
    return infer(*plant(seed), lags=LAGS)


def found(network):
    return set(map(tuple, network.links(input_links=True)[["source", "target"]].to_numpy()))


def chosen(network):
    return network.comparison().query("chosen").estimator.item()


def ordering(y):
    recordings = gather(y, None)
    return best_ordering(prepare(recordings, False), structure_prior(recordings, None, None, None, None), LAGS)


def test_the_products_of_a_source_that_is_seen_ahead_equal_a_dense_formula():
    rng = np.random.default_rng(0)
    recordings, weights = gather(rng.standard_normal((60, 3)), None), rng.random((60, 3)) * (np.arange(60) > 3)[:, None]
    prior = replace(structure_prior(recordings, None, None, None, None), delays=Delays({(1, 2): (0,)}))
    design = Design(prepare(recordings, False), Specification((4,), False, None, prior, PLAIN_NOISE))
    statistics = weighted_statistics(design, RowWeights.plain([weights]), 1, np.array([0, 2]), np.eye(4))
    x, w = design.experiments[0], weights[4:, 1]
    lagged = [(0, 1), (0, 2), (0, 3), (0, 4), (2, 0), (2, 1), (2, 2), (2, 3), (1, 0)]
    expected = w.sum() * np.cov([x[4 - lag : 60 - lag, source] for source, lag in lagged], aweights=w, ddof=0)
    np.testing.assert_allclose(statistics.gram.reshape(8, 8), expected[:8, :8], atol=1e-10)
    np.testing.assert_allclose(statistics.cross.ravel(), expected[8, :8], atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_a_pair_that_is_the_same_model_either_way_gets_no_direction(seed):
    y = lfilter([1], [1, -0.6], np.random.default_rng(seed).standard_normal((1000, 3)), axis=0)
    y[:, 1] += 0.7 * y[:, 0]
    order = ordering(y)
    [(target, source)] = order.immediate
    assert {target, source} == {0, 1}
    assert order.without[target, source] == order.only_with[source, target] < 2.9


@pytest.mark.parametrize("seed", range(3))
def test_skewness_turns_a_whole_chain(seed):
    rng = np.random.default_rng(seed)
    y, places = rng.gamma(1.5, size=(2000, 7)), rng.permutation(7)
    for before, after in pairwise(places):
        y[:, after] += 0.7 * y[:, before]
    order = ordering(lfilter([1], [1, -0.4], y, axis=0))
    assert set(order.immediate) == set(zip(places[1:], places, strict=False))
    assert min(order.without[pair] for pair in order.immediate) > 10


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=slow), pytest.param(2, marks=slow)])
def test_control_loops_are_found_with_their_gains_and_dead_time(seed):
    network = result(seed)
    assert (found(network), chosen(network)) == (LOOPS | SET_POINTS, "recursive")
    assert "Computed, with almost no noise: 'valve' from 'flow', 'flow_wanted'" in network.summary()
    np.testing.assert_allclose(network.instantaneous_coefficients()[[2, 3], [0, 1]], [-1.0, -0.65], atol=0.01)
    np.testing.assert_allclose(network.instantaneous_input_coefficients()[[2, 3], [0, 1]], [1.0, 0.65], atol=0.01)
    dynamics = network.dynamics().set_index(["source", "target"])
    assert dynamics.delay["burner", "heat"] == 4
    assert dynamics.gain["valve", "flow"] == pytest.approx(1.0, abs=0.1)
    assert dynamics.gain["burner", "heat"] == pytest.approx(1.5, abs=0.25)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2, 3))])
def test_scattered_gaps_turn_no_loop_around(seed):
    y, u = plant(seed)
    assert found(quiet(y.mask(np.random.default_rng(seed).random(y.shape) < 0.02), u)) == LOOPS | SET_POINTS


def test_the_most_likely_values_equal_a_dense_solution():
    rng = np.random.default_rng(0)
    series, whitening = rng.standard_normal((30, 3)), rng.standard_normal((3, 3, 3))
    missing = (rng.random((30, 3)) < 0.3) & (np.arange(30) % 28 > 1)[:, None]
    matrix = sum(np.kron(np.eye(30, k=-lag), whitening[lag]) for lag in range(3))[6:]
    errors = (matrix @ series.ravel()).reshape(28, 3)
    expected = series.copy()
    expected[missing] -= np.linalg.lstsq(matrix[:, missing.ravel()], (errors - errors.mean(axis=0)).ravel())[0]
    np.testing.assert_allclose(imputation._most_likely(series, missing, whitening), expected, atol=1e-7)


@slow
def test_a_valve_that_is_wide_open_is_no_gap():
    y, u = plant(0, limit=0.7)
    assert (y.valve == 40.7).mean() > 0.05
    assert not Unmeasured.of(gather(y, u)).traces
    assert found(quiet(y, u)) == LOOPS | SET_POINTS


def test_a_plant_predicts_to_its_noise_and_follows_its_set_points():
    network, (y, u) = result(0), plant(7)
    errors = (y - network.predict(y, u, present_inputs=True))[50:]
    np.testing.assert_allclose(errors.std(), [0.05, 0.05, 0.05, 0.05 * 0.65], rtol=0.12)
    np.testing.assert_allclose(errors.mean(), 0, atol=0.01)


def test_a_saved_plant_says_the_same(tmp_path, capsys):
    result(0).save(path := tmp_path / "plant.npz")
    assert_same(load(path), result(0))
    assert load(path).summary() == result(0).summary()
    pd.testing.assert_frame_equal(load(path).comparison(), result(0).comparison())
    main(["show", str(path), "--what", "comparison"])
    assert capsys.readouterr().out.splitlines()[1].startswith("recursive,")


def test_the_comparison_gives_scores_and_reasons():
    table = result(0).comparison().set_index("estimator")
    assert table.score["recursive"] > table.score["regression"] + 1
    assert np.isnan(table.score["joint"])
    assert table.reason["joint"] == "some nodes have almost no noise"


def test_the_order_of_the_columns_and_a_checkpoint_change_nothing(tmp_path):
    y, u = plant(0)
    for _ in range(2):
        network = infer(y.iloc[:, ::-1], u, lags=LAGS, checkpoint=tmp_path / "run.db")
        np.testing.assert_allclose(network.probability[::-1, ::-1], result(0).probability, atol=0.01)


@slow
def test_a_forbidden_link_is_not_used_at_lag_zero():
    allowed = ~np.eye(4, k=-2, dtype=bool) | (np.arange(4) == 1)
    network = quiet(*plant(0), allowed=allowed, estimator="recursive")
    assert network.log_odds[2, 0] == -np.inf
    assert network.instantaneous_coefficients()[2, 0] == 0


@slow
def test_bands_at_lag_zero_and_later_hold_the_truth():
    errors = []
    for seed in range(40):
        y = lfilter([1], [1, -0.5], np.random.default_rng(seed).gamma(2, size=(ROWS, 4)), axis=0)
        y[:, 1] += lfilter([0.6, 0.3], [1, -0.5], y[:, 0])
        draws = quiet(y, estimator="recursive").draws(100)
        values = np.array([(one.instantaneous_coefficients()[1, 0], one.coefficients()[1, 0, 0]) for one in draws])
        errors.append((values.mean(axis=0) - [0.6, 0.3]) / values.std(axis=0))
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)), 1, atol=0.4)


@pytest.mark.parametrize("name", ["regression", "recursive", pytest.param("joint", marks=slow)])
def test_a_named_estimator_is_used(name):
    network = quiet(*plant(0), estimator=name)
    assert chosen(network) == network.settings["estimator"] == name
    assert network.instantaneous_coefficients().any() == (name != "regression")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "best"}, "estimator must be one of"),
        ({"estimator": "regression", "fast_links": True}, "cannot take fast_links=True"),
        ({"estimator": "recursive", "hidden_causes": 2}, "cannot take hidden_causes=2"),
        ({"estimator": "recursive", "fast_links": False}, "cannot take fast_links=False"),
        ({"estimator": "joint", "continuous_time": True}, "cannot take continuous_time=True"),
        ({"estimator": "joint", "nonlinear": True}, "cannot take nonlinear=True"),
    ],
)
def test_an_estimator_that_clashes_with_an_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        quiet(*plant(0), **options)
