"""What a result does with the joint model, on a known system in units of its own."""

import json
from dataclasses import replace
from types import SimpleNamespace

import control
import networkx
import numpy as np
import pandas as pd
import pydot
import pytest
from joint_systems import LINKS, VARIANCES, conditional, dense_covariance, sampled, system_of
from matplotlib.figure import Figure
from scipy import signal, stats
from scipy.special import logit

import jaxvbnet
from jaxvbnet import InferenceWarning, InputError, Network, plots
from jaxvbnet._cli.main import main
from jaxvbnet._data.cycles.record import Cycles
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._joint.posterior import node_posteriors
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._results.posterior import Posterior

NODES, CENTRE, SCALE = ["a", "b", "c", "d"], np.array([10.0, -3, 0, 200, 5]), np.array([2.0, 0.5, 1, 30, 4])
SYSTEM = system_of()


def network_of(system=SYSTEM, error=0.02, detrend=None, nodes=NODES):
    """a -> b, pump -> a and the cause's links are sure. b -> a is fitted but unsure. b and c have no direction."""
    links, probability = len(system.targets), np.full((4, 5), 0.01) * (1 - np.eye(4, 5))
    probability[[1, 0, 0, 2, 1], [0, 1, 4, 1, 2]] = 0.999, 0.6, 0.9999, 0.7, 0.29
    pairs, confounded = np.full((4, 4), 0.02) * (1 - np.eye(4)), np.zeros((4, 4))
    pairs[[0, 1, 1, 2], [1, 0, 2, 1]], confounded[[2, 3], [3, 2]] = [0.9995, 0.9995, 0.99, 0.99], 0.97
    roots = np.zeros((links, 9, 4))
    for root, response in zip(roots, system.responses, strict=True):
        root[np.flatnonzero(response), np.arange(np.count_nonzero(response))] = 1
    mixed = np.linalg.qr(np.random.default_rng(0).standard_normal((4 * links + 12,) * 2))[0]
    reach, courses = np.array([[0.01], [0.3], [0.999], [0.97]]), (sampled(system, 50, seed=0)[1],)
    root = (error * mixed).astype(np.float32)
    joint = JointPosterior(system, roots, np.full((3, 4), 2.0), root, confounded, reach, courses)
    fits = node_posteriors(joint, logit(probability), SimpleNamespace(scale=SCALE, samples=[10**6]), 8, True)
    no, none, rows = np.zeros(4, bool), np.zeros(5, int), np.full(4, 10**6)
    checks = Diagnostics(0.0 * no, no, none[:4], 0.0 * no, no, no, no, no, none > 0, none, none, rows)
    point = OperatingPoint(
        CENTRE, SCALE, (), np.zeros((1, 5)), np.zeros((1, 4)), rows[None], np.ones(4), np.array([0.5]), False
    )
    settings = {"detrend": detrend, "resample": None}
    named = tuple(nodes), ("pump",), "search", (8,), logit(0.95)
    return Network(
        Posterior(*named, fits, settings, PLAIN_NOISE, False, False, checks, point, joint, None, logit(pairs))
    )


@pytest.fixture(scope="module")
def network():
    return network_of()


@pytest.fixture(scope="module")
def covariance():
    return dense_covariance(SYSTEM, 45)


def recorded(series):
    values = CENTRE + SCALE * series
    return pd.DataFrame(values[:, :4], columns=NODES), pd.DataFrame({"pump": values[:, 4]})


def rows(table, *columns):
    return table[list(columns)].to_numpy().tolist()


def test_a_pair_of_unknown_direction_has_a_table_of_its_own(network):
    assert rows(network.links(), "source", "target") == [["a", "b"]]
    assert network.adjacency.sum() == 1
    (pair,) = network.undirected_links().to_dict("records")
    assert (pair.pop("first"), pair.pop("second")) == ("b", "c")
    assert list(pair.values()) == pytest.approx([0.99, logit(0.99), 0.7, 0.29])
    assert network.pair_probability[2, 1] == pytest.approx(0.99)
    assert network.confounded[2, 3] == 0.97


def test_the_threshold_decides_pairs_and_reach(network):
    strict, lax = network.with_threshold(0.9992), network.with_threshold(0.25)
    assert rows(strict.undirected_links(), "first", "second") == [["a", "b"]]
    assert strict.hidden_causes().empty
    assert "its reach is unsure" in strict.summary()
    assert lax.undirected_links().empty
    assert list(lax.hidden_causes().node) == ["b", "c", "d"]
    assert lax.hidden_causes().sign.isna().tolist() == [True, False, False]


def test_without_the_joint_model_the_new_names_still_answer(network):
    plain = Network(replace(network._posterior, joint=None, pair_log_odds=None))
    p = plain.probability
    np.testing.assert_allclose(plain.pair_probability, 1 - (1 - p) * (1 - p.T), atol=1e-12)
    assert not plain.confounded.any()
    assert not plain.instantaneous_coefficients().any()
    assert all(getattr(plain, name)().empty for name in ("hidden_causes", "hidden_courses", "added_noise"))
    assert plain.undirected_links().empty
    assert rows(plain.with_threshold(0.75).undirected_links(), "first", "second") == [["b", "c"]]
    assert plain.dsf(1j, all_noises=True)[2].shape == (4, 4)


def test_tables_are_in_the_users_units_and_know_lag_zero(network):
    links = network.links(input_links=True)
    assert rows(links, "source", "target", "lag") == [["pump", "a", 0], ["a", "b", 0]]
    np.testing.assert_allclose(links.coefficient, [0.8 * 2 / 4, 0.6 * 0.5 / 2])
    np.testing.assert_allclose(network.instantaneous_coefficients()[:2, :2], [[0, -0.3 * 4], [0.6 / 4, 0]])
    np.testing.assert_allclose(network.instantaneous_input_coefficients()[:, 0], [0.4, 0, 0, 0])
    assert network.coefficients()[1, 0, 0] == pytest.approx(0.2 / 4)
    np.testing.assert_allclose(network.dynamics()[["gain", "delay"]], [[1.1 / 0.5 / 2, 0], [0.8 / 0.9 / 4, 0]])
    causes = network.hidden_causes()
    assert rows(causes, "cause", "node", "sign", "delay", "lag") == [
        ["hidden0", "c", 1, 0, 0],
        ["hidden0", "d", -1, 1, 2],
    ]
    np.testing.assert_allclose(causes.coefficient, [0.7, -18])
    assert len(network.hidden_causes(all_pairs=True)) == 4


def test_noises_have_the_intervals_of_their_draws(network):
    added, draws = network.added_noise(), network.draws(1500)
    assert rows(added, "kind", "node")[3:] == [["sensor_noise", "d"], *(["wandering_levels", end] for end in "ac")]
    np.testing.assert_allclose(added.variance[:4], VARIANCES[1] * SCALE[:4] ** 2)
    np.testing.assert_allclose(added.upper / added.variance, np.exp(stats.norm.ppf(0.95) * 0.04), rtol=1e-6)
    drawn = np.quantile([own.noise_sd**2 for own in draws], [0.05, 0.95], axis=0)
    np.testing.assert_allclose(network.noise()[["lower", "upper"]].T, drawn, rtol=0.01)
    assert np.std([own.instantaneous_coefficients()[1, 0] for own in draws]) == pytest.approx(0.02 / 4, rel=0.1)
    assert draws[0].coefficients()[1, 0, 0] == pytest.approx(draws[0]._posterior.joint.system.responses[5, 1] / 4)


def test_the_summary_names_only_the_terms_in_use(network):
    text = network.summary()
    for line in ["Laplace", "sample: pump -> a, a -> b\n", "unknown: b -- c\n", "'hidden0': reaches 'c', 'd'\n"]:
        assert line in text
    assert "Sensor noise: typically 35.2%" in text
    assert "Wandering levels" in text
    assert "+0.15 at lag 0" in repr(network)
    assert "b -- c" in repr(network)
    lagged = {(target, source): {1: 0.2} for target, source in LINKS}
    text = network_of(system_of(lagged, np.multiply(VARIANCES, [[1], [1], [0]]))).summary()
    assert "within one sample" not in text
    assert "Wandering" not in text


def test_what_only_a_regression_has_is_not_made_up(network):
    assert network.fits()[["bound", "acceptance"]].isna().all(axis=None)
    path = network.backward_path("a")
    assert (path.removed.tolist(), path.bound.isna().tolist()) == ([None], [True])
    with pytest.raises(InputError, match="joint model"):
        plots.backward_path(network, "a")


def test_a_cause_never_takes_a_channels_name():
    assert set(network_of(nodes=["hidden0", "b", "c", "d"]).hidden_causes().cause) == {"hidden_0"}


def test_responses_start_at_lag_zero(network):
    expected, impulse = signal.lfilter([0.15, 0.05], [1, -0.3, 0.2], np.eye(20)[0]), network.impulse_response("a", "b")
    np.testing.assert_allclose(impulse.estimate, expected)
    assert impulse.upper.iloc[0] - 0.15 == pytest.approx(stats.norm.ppf(0.95) * 0.02 / 4, rel=0.1)
    np.testing.assert_allclose(network.step_response("a", "b").estimate, expected.cumsum())
    by_frequency = signal.freqz([0.15, 0.05], [1, -0.3, 0.2], [0.5, 2.0])[1]
    np.testing.assert_allclose(network.frequency_response("a", "b", [1, 4]).response, by_frequency)
    np.testing.assert_allclose(network.to_control("a", "b")(np.exp([0.5j, 2j])), by_frequency)
    np.testing.assert_allclose(network.impulse_response("hidden0", "d", samples=4).estimate, [0, 0, -18, 5.4])
    assert network.to_control("hidden0", "d").input_labels == ["hidden0"]


def test_the_dsf_and_the_state_space_give_the_models_spectrum(network):
    z, units = np.exp(0.7j), SCALE[:4]
    closed = np.linalg.inv(np.eye(6) - np.tensordot(z ** -np.arange(9.0), SYSTEM.by_lag(), 1))[:4]
    spectrum = closed * [*VARIANCES[0], 0, 1] @ closed.conj().T
    spectrum += np.diag(VARIANCES[1] + np.divide(VARIANCES[2], abs(1 - 1 / z) ** 2))
    q, p, h = network.dsf(z, all_noises=True)
    whole = np.linalg.solve(np.eye(4) - q, np.hstack([p, h]))
    variances = [*network.noise().variance, 1, *network.added_noise().variance]
    np.testing.assert_allclose(whole[:, 1:] * variances @ whole[:, 1:].conj().T, np.outer(units, units) * spectrum)
    np.testing.assert_allclose(whole[:, 0], closed[:, 4] * units / SCALE[4], atol=1e-12)
    np.testing.assert_allclose(network.dsf(z)[2], h[:, :4])
    exported = network.to_control()
    np.testing.assert_allclose(exported(z), whole, atol=1e-12)
    assert exported.input_labels[4:7] == ["noise d", "noise hidden0", "sensor_noise a"]
    with pytest.raises(InputError, match="pole at z = 1"):
        network.dsf(1, all_noises=True)


def test_predictions_and_courses_are_conditional_means(network, covariance):
    series = sampled(SYSTEM, 45, seed=2)[0]
    series[20, 1] = series[29] = np.nan
    y, u = recorded(series)
    predicted = network.predict(y, u, present_inputs=True)
    assert predicted.isna().all(axis=1).tolist() == [True] * 8 + [False] * 37
    for now in (8, 21, 30, 44):
        known = np.where((np.arange(45) < now)[:, None] | (np.arange(5) == 4), series, np.nan)
        np.testing.assert_allclose(
            predicted.iloc[now], recorded(conditional(covariance, known)[0][:, :5])[0].iloc[now], atol=1e-4
        )
    np.testing.assert_allclose(
        network.hidden_courses(y, u).hidden0, conditional(covariance, series)[0][:, 5], atol=1e-5
    )
    assert network.hidden_courses().index[-1] == 24.5


def test_predict_uses_only_the_past_even_of_a_fast_input(network):
    y, u = recorded(sampled(SYSTEM, 400, seed=3, inputs=2 * np.sin(np.arange(400) / 20)[:, None])[0])
    later = (np.arange(400) >= 100)[:, None]
    pd.testing.assert_frame_equal(network.predict(y + later, u + later)[:101], network.predict(y, u)[:101])
    np.testing.assert_allclose(network.fitness(y, u), network.fitness(y, u, present_inputs=True), atol=1)


def test_the_exported_predictor_is_the_settled_filter(network):
    y, u = recorded(sampled(SYSTEM, 400, seed=4)[0])
    outputs = control.forced_response(
        network.to_control(form="predictor"), inputs=(np.hstack([y, u]) - CENTRE).T
    ).outputs
    np.testing.assert_allclose(
        outputs.T[-20:] + CENTRE[:4], network.predict(y, u, present_inputs=True)[-20:], atol=1e-4
    )


def test_a_forecast_has_the_conditional_mean_and_variance(covariance):
    series = sampled(SYSTEM, 45, seed=5)[0]
    series[40:, :4] = series[39, 2] = np.nan
    (y, u), (mean, variance) = recorded(series), conditional(covariance, series)
    result = network_of(error=1e-6).forecast(y[:40], u[:40], future_u=u[40:], draws=6000)
    np.testing.assert_allclose(result["estimate"], recorded(mean[:, :5])[0][40:], atol=1e-4)
    width = 2 * stats.norm.ppf(0.95) * np.sqrt(variance[40:, :4]) * SCALE[:4]
    np.testing.assert_allclose(result["upper"] - result["lower"], width, rtol=0.05)
    doubtful = network_of(error=0.2).forecast(y[:40], u[:40], future_u=u[40:])
    assert np.mean((doubtful["upper"] - doubtful["lower"]) / width) > 1.1


def test_a_forecast_says_when_it_lacks_a_fast_input(network):
    with pytest.warns(InferenceWarning, match="'pump' in that same sample"):
        assert np.isfinite(network.forecast(*recorded(sampled(SYSTEM, 20, seed=0)[0]))).all(axis=None)


def test_a_forecast_of_differences_adds_them_up(network):
    y, u = recorded(sampled(SYSTEM, 45, seed=6)[0])
    y.iloc[0] = u.iloc[0] = np.nan
    steps = network.forecast(y[:40], u[:40], future_u=u[40:])["estimate"]
    y, u = y.fillna(0).cumsum(), u.fillna(0).cumsum()
    summed = network_of(detrend="difference").forecast(y[:40], u[:40], future_u=u[40:])["estimate"]
    np.testing.assert_allclose(summed, y.iloc[39] + steps.cumsum())
    y.iloc[38:40, 1] = np.nan
    assert np.isfinite(network_of(detrend="difference").forecast(y[:40], u[:40], future_u=u[40:])).all(axis=None)


def test_simulation_runs_the_whole_system(network):
    inputs = np.random.default_rng(0).standard_normal((6000, 1))
    y, u = recorded(sampled(system_of(variances=np.zeros((3, 4))), 30, seed=0, inputs=inputs[:30])[0])
    np.testing.assert_allclose(network.simulate(u)[["a", "b"]], y[["a", "b"]])
    noisy = network.simulate(CENTRE[4] + SCALE[4] * inputs, noise=True).diff()[1:] / SCALE[:4]
    two = dense_covariance(SYSTEM, 2, first_level=0)[:, :4, :, :4]
    np.testing.assert_allclose(noisy.cov(), np.einsum("s,sitj,t->ij", [-1, 1], two, [-1, 1]), atol=0.12)


def test_cycles_lie_on_top_of_the_joint_model(network, tmp_path):
    one, sizes, time = np.ones(1, int), 5 * SCALE * [1, -1, 2, 1, 1], pd.Index(0.5 * np.arange(120), name="time")
    lines = (6.3 * one, 0 * one, 50.0 * one, 0 * one, one, sizes[None, None], 0 * sizes[None, None])
    cycles = Cycles(*lines, 0 * one, 0.0 * one, 0.5 * one, 1000 * one, np.full(5, 0.5), SCALE, 0.0, True)
    Network(replace(network._posterior, cycles=cycles)).save(tmp_path / "both.npz")
    both, wave = jaxvbnet.load(tmp_path / "both.npz"), np.outer(np.cos(2 * np.pi * time / 6.3), sizes)
    y, u = (frame.set_axis(time) for frame in recorded(sampled(SYSTEM, 120, seed=7)[0]))
    waved_y, waved_u = y + wave[:, :4], u + wave[:, 4:]
    np.testing.assert_allclose(both.predict(waved_y, waved_u), network.predict(y, u) + wave[:, :4])
    np.testing.assert_allclose(both.hidden_courses(waved_y, waved_u), network.hidden_courses(y, u), atol=1e-9)
    np.testing.assert_allclose(both.simulate(waved_u), network.simulate(u) + wave[:, :4])
    plain = network.forecast(y.iloc[:110], u.iloc[:110], future_u=u.iloc[110:])
    waved = both.forecast(waved_y.iloc[:110], waved_u.iloc[:110], future_u=waved_u.iloc[110:])
    np.testing.assert_allclose(waved, plain + np.tile(wave[110:, :4], 3))


def test_a_saved_result_is_the_same(network, tmp_path):
    network.save(tmp_path / "joint.npz")
    loaded, data = jaxvbnet.load(tmp_path / "joint.npz"), recorded(sampled(SYSTEM, 30, seed=0)[0])
    for name in ("links", "undirected_links", "hidden_causes", "hidden_courses", "added_noise", "dynamics"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(network, name)())
    pd.testing.assert_frame_equal(loaded.predict(*data), network.predict(*data))
    np.testing.assert_array_equal(loaded.confounded, network.confounded)
    with np.load(tmp_path / "joint.npz") as arrays:
        np.savez(tmp_path / "damaged.npz", **{**arrays, "joint.system.sources": arrays["joint.system.sources"] + 1})
    with pytest.raises(InputError, match="damaged"):
        jaxvbnet.load(tmp_path / "damaged.npz")


def test_graph_exports_mark_what_is_no_directed_link(network):
    for graph in network.to_networkx(), networkx.parse_graphml(network.to_graphml()):
        assert {(start, end): kind for start, end, kind in graph.edges(data="kind")} == {
            **dict.fromkeys([("a", "b"), ("pump", "a")]),
            **dict.fromkeys([("b", "c"), ("c", "b")], "undirected"),
            **dict.fromkeys([("hidden0", "c"), ("hidden0", "d")], "hidden"),
        }
        assert graph.nodes["hidden0"]["kind"] == "hidden"
        assert graph.nodes["a"]["sensor_noise_sd"] == pytest.approx(2 * 0.1**0.5)
    (dot,) = pydot.graph_from_dot_data(network.to_dot())
    assert dot.get_edge('"b"', '"c"')[0].get("dir") == "none"
    assert dot.get_edge('"hidden0"', '"d"')[0].get("arrowhead") == "tee"


def test_the_picture_and_the_report_show_pairs_and_causes(network, tmp_path):
    ax = plots.graph(network, ax=Figure().subplots())
    assert {"direction unknown", "hidden cause"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"hidden0", "0.99"} <= (texts := {text.get_text() for text in ax.texts})
    assert "0.70" not in texts
    plots.report(network, tmp_path / "report.html", *recorded(sampled(SYSTEM, 60, seed=0)[0]), held_out=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(part in page for part in ("cannot tell in which direction", "<h2>Hidden causes", "sensor_noise"))


def test_the_command_keeps_its_rows_directed_and_tells_the_rest(network, tmp_path, capsys):
    def shown(*arguments):
        assert not main(["show", str(tmp_path / "joint.npz"), *arguments])
        return capsys.readouterr()

    network.save(tmp_path / "joint.npz")
    out, err = shown()
    assert [line[:4] for line in out.splitlines()] == ["sour", "a,b,"]
    assert all(part in err for part in ("1 linked pair of unknown direction", "b -- c", "'hidden0'", "Sensor noise"))
    assert shown("--what", "undirected-links").out.splitlines()[1].startswith("b,c,0.99,")
    assert shown("--what", "hidden-courses").out.startswith("time,hidden0\n0,")
    tables = json.loads(shown("--what", "json").out)
    assert [len(tables[name]) for name in ("links", "undirected_links", "hidden_causes", "added_noise")] == [1, 1, 2, 6]
