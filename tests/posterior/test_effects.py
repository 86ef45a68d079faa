"""Effects through the whole network, against dense algebra on a known system, statsmodels and python-control."""

from dataclasses import replace
from types import SimpleNamespace

import control
import numpy as np
import pandas as pd
import pytest
from joint_systems import LINKS, REGRESSION, VARIANCES, conditional, dense_covariance, sampled, system_of
from oracles import chain, with_warnings
from scipy import integrate, signal
from test_joint_results import CENTRE, NODES, SCALE, SYSTEM, network_of, recorded

import jaxvbnet
from jaxvbnet import InferenceWarning, InputError, Network
from jaxvbnet._joint.posterior import causes_from_lag_zero
from jaxvbnet._results.effects.rational import Rational
from jaxvbnet._results.effects.subnetwork import Subnetwork

SIGNALS, UNITS = [*NODES, "pump", "hidden0"], np.append(SCALE, 1)
PLAIN = system_of(
    {pair: own for pair, own in LINKS.items() if 5 not in pair}, [VARIANCES[0], [0] * 4, [0] * 4], causes=0
)


@pytest.fixture(scope="module")
def network():
    return network_of()


@pytest.fixture(scope="module")
def fitted():
    """A regression, in units of its own."""
    y, u = chain(0, 1500)
    y, u = pd.DataFrame(y * SCALE[:4] + CENTRE[:4], columns=NODES), pd.DataFrame({"pump": 4 * u[:, 0] + 5})
    return jaxvbnet.infer(y, u, model=REGRESSION, lags=5), y, u


def stacked(system, samples):
    """[t, i, s, j] is the response of signal i at time t to the disturbance of j at time s."""
    by_lag = system.by_lag()
    links = sum(np.kron(np.eye(samples, k=-lag), matrix) for lag, matrix in enumerate(by_lag))
    return np.linalg.inv(np.eye(len(links)) - links).reshape(2 * (samples, by_lag.shape[1]))


def with_pole(pole):
    return network_of(system_of(LINKS | {(2, 2): {1: pole}}))


@pytest.mark.parametrize(("source", "target"), [(0, 2), (0, 0), (4, 1), (5, 3), (3, 0)])
def test_a_total_response_is_that_of_the_stacked_equations(network, source, target):
    table = network.total_response(SIGNALS[source], SIGNALS[target], samples=15)
    exact = stacked(SYSTEM, 15)[:, target, 0, source] * UNITS[target] / UNITS[source]
    assert list(table.columns) == list(network.impulse_response("a", "b").columns)
    np.testing.assert_allclose(table.index, 0.5 * np.arange(15))
    np.testing.assert_allclose(table.estimate, exact, atol=1e-12)
    step = network.total_response(SIGNALS[source], SIGNALS[target], samples=15, cumulative=True)
    np.testing.assert_allclose(step.estimate, exact.cumsum(), atol=1e-12)


def test_bands_are_those_of_the_posteriors_draws(network):
    draws = np.array([stacked(own._posterior.joint.system, 6)[:, 2, 0, 4] / 4 for own in network.draws(600)])
    table = network.total_response("pump", "c", samples=6)
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.05, 0.95], axis=0), atol=1.5e-3)
    assert (table.upper - table.lower).max() > 0.01


def test_a_regression_agrees_with_statsmodels(fitted):
    var_model, network = pytest.importorskip("statsmodels.tsa.vector_ar.var_model"), fitted[0]
    process = var_model.VARProcess(network.coefficients().transpose(2, 0, 1), None, np.diag(network.noise_sd**2))
    np.testing.assert_allclose(
        network.total_response("a", "c", samples=13).estimate, process.ma_rep(12)[:, 2, 0], atol=1e-12
    )
    responses = SimpleNamespace(orth_irfs=process.orth_ma_rep(7), P=None)
    results = SimpleNamespace(
        neqs=4, model=SimpleNamespace(endog_names=NODES), irf=lambda **_: responses, mse=process.mse
    )
    np.testing.assert_allclose(network.variance_shares(7), var_model.FEVD(results, periods=7).decomp[:, -1], atol=1e-12)


def test_a_regression_agrees_with_python_control(fitted):
    network = fitted[0]
    pulse = control.forced_response(network.to_control()[2, 0], U=np.eye(1, 12)[0]).outputs
    np.testing.assert_allclose(network.total_response("pump", "c", samples=12).estimate, pulse, atol=1e-12)
    assert abs(pulse).max() > 0.01


def test_variance_shares_have_a_column_for_each_noise_of_the_model(network):
    squares = np.sum(stacked(SYSTEM, 6)[5, :4] ** 2, axis=1)
    parts = np.column_stack([squares[:, :4] * VARIANCES[0], squares[:, 5], VARIANCES[1], 6 * np.array(VARIANCES[2])])
    shares, banded = network.variance_shares(6), network.variance_shares(6, level=0.9)
    assert (list(shares.index), list(shares)) == (NODES, [*NODES, "hidden0", "sensor_noise", "wandering_levels"])
    np.testing.assert_allclose(shares, parts / parts.sum(axis=1, keepdims=True), atol=1e-12)
    pd.testing.assert_frame_equal(banded["estimate"], shares)
    assert ((banded["lower"] < shares) & (shares < banded["upper"]) | (shares == 0)).all(axis=None)
    assert list(network_of(PLAIN).variance_shares(1)) == NODES
    assert list(network_of(nodes=[*"abc", "sensor_noise"]).variance_shares(1))[-2] == "sensor_noise_"


def test_a_delay_that_a_causes_links_share_takes_nothing_from_its_share(network):
    late = {pair: {lag + 3: value for lag, value in LINKS[pair].items()} for pair in [(2, 5), (3, 5)]}
    joint = network_of(system_of(LINKS | late))._posterior.joint
    system, roots = causes_from_lag_zero(joint.system, joint.roots)
    np.testing.assert_array_equal(roots, network._posterior.joint.roots)
    pd.testing.assert_frame_equal(network_of(system).variance_shares(1), network.variance_shares(1))
    assert network.variance_shares(1).hidden0.c > 0.1 > network_of(joint.system).variance_shares(1).hidden0.c


def test_the_shares_of_a_differenced_model_are_those_of_its_levels():
    parts = np.sum(stacked(PLAIN, 6)[:, :4, :, :4].sum(axis=0) ** 2, axis=1) * VARIANCES[0]
    shares = network_of(PLAIN, detrend="difference").variance_shares(6)
    np.testing.assert_allclose(shares, parts / parts.sum(axis=1, keepdims=True), atol=1e-12)


def measure_at(frequency, measure, generalised):
    """The textbook's formulas, in the user's units."""
    by_lag = SYSTEM.by_lag()[:, :4, :4] * SCALE[:4, None] / SCALE[:4]
    a = np.eye(4) - np.tensordot(np.exp(-2j * np.pi * frequency * 0.5 * np.arange(9)), by_lag, 1)
    sd = np.sqrt(VARIANCES[0]) * SCALE[:4] if generalised else np.ones(4)
    sizes = abs(a) / sd[:, None] if measure == "pdc" else abs(np.linalg.inv(a)) * sd
    return sizes / np.linalg.norm(sizes, axis=0 if measure == "pdc" else 1, keepdims=True)


@pytest.mark.parametrize("generalised", [False, True])
@pytest.mark.parametrize("measure", ["pdc", "dtf"])
def test_measures_by_frequency_follow_their_definitions(network, measure, generalised):
    options, frequencies = {"measure": measure, "generalised": generalised}, [0, 0.3, 1]
    exact = np.array([measure_at(frequency, **options) for frequency in frequencies])
    for source, target in [(1, 2), (0, 2), (1, 1)]:
        table = network.directed_spectrum(NODES[source], NODES[target], frequencies, **options)
        np.testing.assert_allclose(table.estimate, exact[:, target, source], atol=1e-12)
    mean = integrate.quad_vec(lambda frequency: measure_at(frequency, **options), 0.2, 0.3)[0] / 0.1
    table = network.band_connectivity(0.2, 0.3, **options)
    assert len(table) == np.count_nonzero(mean > 1e-12) - 4
    np.testing.assert_allclose(table.estimate, mean[table.target.map(NODES.index), table.source.map(NODES.index)])
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_a_rational_response_is_recovered_with_its_delay():
    b, a = [0.5, -0.2], np.poly([0.8 + 0.3j, 0.8 - 0.3j]).real
    impulse = signal.lfilter([0, 0, 0, *b], a, np.eye(1, 512)[0])
    fit = Rational.fitted(np.tile(impulse, (6, 1)), np.arange(6), poles=2, zeros=1)
    assert fit.errors.argmin() == 3
    np.testing.assert_allclose([*fit.numerators[3], *fit.denominators[3]], [*b, *a], atol=1e-7)


def test_a_low_order_model_finds_a_lag_with_dead_time(network):
    model = network.low_order_model("b", "c")
    assert (model.gain, model.dead_time, *model.poles) == pytest.approx([0.5 / 0.6 / 0.5, 1.5, 0.4])
    assert (len(model.zeros), model.error) == (0, pytest.approx(0, abs=1e-9))
    assert model.parameters.estimate["time constant 1"] == pytest.approx(-0.5 / np.log(0.4))
    assert model.parameters.loc["pole 1", ["lower", "upper"]].tolist() == pytest.approx([0.367, 0.433], abs=0.006)
    np.testing.assert_allclose(model.step_response.low_order, model.step_response.estimate, atol=1e-9)


def test_the_errors_of_a_low_order_model_lie_within_their_bands(network):
    model = network.low_order_model("b", "c")
    assert model.parameters.loc["error", ["estimate", "lower", "upper"]].tolist() == [model.error] * 3
    own = signal.lfilter([0, 0, 0, *model.numerator], model.denominator, np.eye(1, 40)[0])
    systems = (draw._posterior.joint.system.by_lag() for draw in network.draws(500))
    true = [signal.lfilter(2 * by_lag[:, 2, 1], [1, -by_lag[1, 2, 2]], np.eye(1, 40)[0]) for by_lag in systems]
    errors = np.linalg.norm(own - true, axis=1) / np.linalg.norm(true, axis=1)
    row = model.parameters.loc["true error", ["lower", "estimate", "upper"]].astype(float)
    np.testing.assert_allclose(row, np.quantile(errors, [0.05, 0.5, 0.95]), rtol=0.25)


def test_a_reduced_model_agrees_with_python_control(network):
    model, full = network.low_order_model("pump", "c", poles=2, zeros=1, total=True), network.to_control()
    own, pulse = model.to_control(), np.eye(1, 200)[0]
    exact, reduced = (control.forced_response(system, U=pulse).outputs for system in (full[2, 0], own))
    assert model.error == pytest.approx(np.linalg.norm(reduced - exact) / np.linalg.norm(exact))
    assert 0.005 < model.error < 0.15
    assert model.gain == pytest.approx(exact.sum()) == control.dcgain(own)
    np.testing.assert_allclose(np.sort(model.poles), np.sort([pole for pole in own.poles() if pole]))
    np.testing.assert_allclose(model.zeros, own.zeros())


def continued(system, series, inputs, held, cut=()):
    """The noiseless future, one sample at a time. `held` maps (step, node) to a value."""
    by_lag, path = system.by_lag(), list(series)
    for pair in cut:
        by_lag[:, *pair] = 0
    for step, drive in enumerate(inputs):
        matrix, known = np.eye(5) - by_lag[0], sum(by_lag[lag] @ path[-lag] for lag in range(1, 9))
        for node, value in [(4, drive), *((node, value) for (now, node), value in held.items() if now == step)]:
            matrix[node], known[node] = np.eye(5)[node], value
        path.append(np.linalg.solve(matrix, known))
    return recorded(np.array(path[len(series) :]))[0].to_numpy()


def test_what_if_solves_the_changed_equations():
    series, network = sampled(PLAIN, 36, seed=1)[0], network_of(PLAIN)
    (y, u), past = recorded(series), series[:30]
    plain, inputs = continued(PLAIN, past, series[30:, 4], {}), np.r_[2, series[31:, 4]]
    exact = continued(PLAIN, past, inputs, {(0, 1): 4, (2, 1): -2}, cut=[(0, 1)])
    hold = {"b": CENTRE[1] + SCALE[1] * np.array([4, np.nan, -2]), "pump": [CENTRE[4] + 2 * SCALE[4]]}
    table = network.what_if(y[:30], u[:30], future_u=u[30:], hold=hold, cut=[("b", "a")], draws=200)
    np.testing.assert_allclose(table["estimate"], exact, atol=1e-6)
    np.testing.assert_allclose(table["change"], exact - plain, atol=1e-6)
    assert (table["upper"].b == table["lower"].b).tolist() == [True, False, True, False, False, False]
    assert not table["change_upper"].d.any()
    assert (table["change_lower"].c < table["change"].c).tolist() == [False] * 3 + [True] * 3


def test_held_values_with_times_are_placed_by_them(network):
    y, u = (own.set_axis(pd.date_range("2024", periods=40)) for own in recorded(sampled(SYSTEM, 40, seed=2)[0]))
    options = {"y": y[:34], "u": u[:34], "future_u": u[34:], "draws": 5}
    expected = network.what_if(**options, hold={"a": [np.nan, np.nan, *y.a[36:38]]})
    for hold in ({"a": y.a[36:38]}, y[["a"]][37:35:-1]):
        pd.testing.assert_frame_equal(network.what_if(**options, hold=hold), expected)
    with pytest.raises(InputError, match=r"'a' a value at 2024-01-01 .*but the forecast runs from 2024-02-04"):
        network.what_if(**options, hold={"a": y.a[:3]})


def test_a_held_node_is_held_at_its_reading(network):
    y, u = recorded(sampled(SYSTEM, 40, seed=2)[0])
    low, high = (network.what_if(y[:34], u[:34], future_u=u[34:], hold={"a": at}, draws=20) for at in (10, 12))
    assert (high["estimate"].a == 12).all()
    np.testing.assert_allclose((high - low)["estimate"].b, 2 * network.step_response("a", "b", samples=6).estimate)
    np.testing.assert_allclose(high["change"].a, 12 - network.forecast(y[:34], u[:34], future_u=u[34:])["estimate"].a)


@pytest.mark.parametrize("detrend", [None, "linear", "difference"])
def test_a_regression_holds_values_through_trends_and_logarithms(fitted, detrend):
    _, y, u = fitted
    y = y.assign(a=np.exp(y.a / 10))
    model = replace(REGRESSION, log="a", lags=5, detrend=detrend)
    network, _ = with_warnings(jaxvbnet.infer, y, u, model=model, average=False)
    options = {"y": y[:100], "u": u[:100], "future_u": u[100:106], "draws": 5}
    plain = network.forecast(**options)["estimate"]
    same = network.what_if(**options, hold={"a": plain.a.mask(plain.index == 101)})
    np.testing.assert_allclose(same["change"], 0, atol=1e-9)
    doubled = network.what_if(**options, hold={"a": 2 * plain.a})["change"]
    np.testing.assert_allclose(doubled.b, np.log(2) * network.step_response("a", "b", samples=6).estimate, atol=1e-9)


def test_a_cut_link_of_a_regression_carries_nothing(fitted):
    network, y, u = fitted
    one, other = (
        network.what_if(y[:100], u[:100], future_u=u[100:106], hold={"a": at}, cut=[("a", "b")], draws=5)
        for at in (0, 50)
    )
    np.testing.assert_allclose(one["estimate"].c, other["estimate"].c)
    assert one["change"].b.abs().max() > 0.01


def test_contributions_are_the_responses_to_the_true_disturbances():
    series = sampled(PLAIN, 60, seed=3)[0]
    responses = stacked(PLAIN, 60)
    disturbances = np.linalg.solve(responses.reshape(300, 300), series.ravel()).reshape(60, 5)
    exact = np.einsum("tsj,sj->tj", responses[:, 2, 8:], disturbances[8:])
    table = network_of(PLAIN).contributions("c", *recorded(series), start=10, end=40)["estimate"]
    assert (list(table), list(table.index)) == (["a", "b", "c", "pump", "earlier"], list(range(10, 41)))
    np.testing.assert_allclose(table.iloc[:, :4], exact[10:41, [0, 1, 2, 4]], atol=1e-9)
    np.testing.assert_allclose(table.sum(axis=1), series[10:41, 2], atol=1e-9)
    levels = [frame.cumsum() for frame in recorded(series)]
    summed = network_of(PLAIN, detrend="difference").contributions("c", *levels, start=50)["estimate"]
    np.testing.assert_allclose(summed.sum(axis=1), series[50:, 2].cumsum(), atol=1e-9)


def test_hidden_disturbances_have_their_conditional_mean_and_spread():
    system = system_of(variances=[*VARIANCES[:2], [0] * 4])
    series, covariance = sampled(system, 70, seed=4)[0], dense_covariance(system, 70)
    series[55:57, 3] = series[50, 2] = np.nan
    mean, _ = conditional(covariance, series)
    table = network_of(system, error=1e-6).contributions("d", *recorded(series), start=52, end=60)
    exact = signal.lfilter([0, 0, -0.6], [1, 0.3], mean[:, 5])[52:61]
    np.testing.assert_allclose(table["estimate"].hidden0, 30 * exact, atol=0.01)
    np.testing.assert_allclose(table["estimate"].sum(axis=1), 30 * mean[52:61, 3], atol=0.01)
    known, matrix = (
        ~np.isnan(np.pad(series, [(0, 0), (0, 1)], constant_values=np.nan)).ravel(),
        covariance.reshape(420, 420),
    )
    given = (matrix - matrix[:, known] @ np.linalg.solve(matrix[np.ix_(known, known)], matrix[known]))[5::6, 5::6]
    weights = signal.lfilter([0, 0, -0.6], [1, 0.3], np.eye(70), axis=0)[52:61]
    width = 2 * 1.645 * 30 * np.sqrt(np.diag(weights @ given @ weights.T))
    np.testing.assert_allclose((table["upper"] - table["lower"]).hidden0, width, rtol=0.15)


def test_a_drifting_sensor_takes_the_blame_for_its_drift(network):
    series = sampled(SYSTEM, 300, seed=5)[0]
    series[:, 0] += np.linspace(0, 12, 300)
    table = network.root_causes("a", *recorded(series), start=280)
    assert (table.cause[0], table.probability[0]) == ("wandering_levels", 1)
    assert table.share.sum() == pytest.approx(1)


def test_the_root_cause_is_where_the_fault_entered(fitted):
    network, y, u = fitted
    y, u = (frame[:200].set_axis(pd.date_range("2024-01-01", periods=200)) for frame in (y, u))
    for node in NODES:
        y.loc["2024-06-01":"2024-06-20", node] += 80 * network.total_response("a", node).estimate.to_numpy()
    y.iloc[153, 1] = np.nan
    table = network.root_causes("c", y[::-1], u[::-1], start="2024-06-03", end="2024-06-06")
    assert table.loc[0, ["cause", "kind", "time"]].tolist() == ["a", "node", pd.Timestamp("2024-06-01")]
    assert table.share_lower[0] > 0.75
    assert "d" not in set(table.cause)


@pytest.mark.slow
def test_a_curve_is_not_blamed_on_its_target():
    y, u = chain(0, 600, gain=0)
    y[1:, 1] += y[:-1, 3] ** 2
    network, _ = with_warnings(jaxvbnet.infer, y, u, lags=5, nonlinear=True)
    peak = int(y[20:, 1].argmax()) + 20
    assert network.root_causes("y1", y, u, start=peak, end=peak).cause[0] == "curves"


@pytest.mark.parametrize("pole", [0.9, 0.97, 1.01, -1.3])
def test_growth_is_the_largest_pole(pole):
    assert Subnetwork.whole(with_pole(pole)._posterior, 0).growth == pytest.approx(abs(pole), abs=2e-3)


def test_slow_nodes_in_series_are_stable():
    tanks = {(node, node): {1: 0.998} for node in range(4)} | {(node + 1, node): {1: 0.1} for node in range(3)}
    network = network_of(system_of(tanks, [VARIANCES[0], [0] * 4, [0] * 4], causes=0), error=1e-4)
    assert Subnetwork.whole(network._posterior, 0).growth == pytest.approx(0.998, abs=1e-4)
    assert network.directed_spectrum("a", "b", [0.5]).estimate.item() > 0


@pytest.mark.parametrize(
    "call",
    [
        lambda n, y, u: n.total_response("a", "c"),
        lambda n, y, u: n.variance_shares(20),
        lambda n, y, u: n.directed_spectrum("a", "c"),
        lambda n, y, u: n.band_connectivity(0, 1),
        lambda n, y, u: n.low_order_model("b", "c"),
        lambda n, y, u: n.root_causes("c", y, u),
        lambda n, y, u: n.what_if(y[:20], u[:20], future_u=u[20:], hold={"a": 0}),
    ],
)
def test_an_unstable_fit_says_so(call):
    with pytest.raises(InputError, match="unstable: a disturbance doubles within 1 time unit"):
        call(with_pole(1.5), *recorded(sampled(SYSTEM, 40, seed=0)[0]))


def test_lesser_instability_is_a_warning():
    y, u = recorded(sampled(SYSTEM, 40, seed=0)[0])
    assert with_pole(1.5).total_response("a", "b").estimate.abs().max() < 1
    with pytest.warns(InferenceWarning, match="the fit is unstable"):
        with_pole(1.01).total_response("a", "c")
    with pytest.warns(InferenceWarning, match="bands grow without bound"):
        with_pole(0.995).total_response("b", "c", samples=300)
    with pytest.warns(InferenceWarning, match="later values mean nothing"):
        with_pole(1.5).forecast(y[:20], u[:20], future_u=u[20:], draws=5)


def test_cutting_a_stabilising_loop_says_so():
    network = network_of(system_of(LINKS | {(0, 0): {1: 1.3}, (0, 1): {0: -1.5}, (1, 1): {1: 0.01}}))
    y, u = recorded(sampled(SYSTEM, 40, seed=0)[0])
    with pytest.raises(InputError, match="the changed network is unstable"):
        network.what_if(y[:20], u[:20], future_u=u[20:], cut=[("b", "a")])


def test_a_broken_fit_is_named(fitted):
    posterior = fitted[0]._posterior
    network = Network(replace(posterior, fits=(replace(posterior.fits[0], noise_sd=np.nan), *posterior.fits[1:])))
    with pytest.raises(InputError, match="the fit of 'a' broke down"):
        network.total_response("pump", "c")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n, y, u: n.total_response("x", "a"), "no node or input 'x'"),
        (lambda n, y, u: n.total_response("a", "pump"), "no node 'pump'"),
        (lambda n, y, u: n.total_response("d", "a", samples=0), "samples must be"),
        (lambda n, y, u: n.variance_shares(1.5), "steps must be"),
        (lambda n, y, u: n.variance_shares(1, level=90), "level must be"),
        (lambda n, y, u: n.directed_spectrum("pump", "a"), "between nodes"),
        (lambda n, y, u: n.directed_spectrum("a", "b", measure="coherence"), "measure must be"),
        (lambda n, y, u: n.band_connectivity(8, 12), "Nyquist frequency, 1 cycles"),
        (lambda n, y, u: n.band_connectivity(0.3, 0.2), "the lower first"),
        (lambda n, y, u: n.low_order_model("a", "c"), "not in the fitted structure"),
        (lambda n, y, u: n.low_order_model("d", "c", total=True), "no fitted path"),
        (lambda n, y, u: n.low_order_model("a", "b", poles=9), "at most 8"),
        (lambda n, y, u: n.root_causes("a", y, u, start=3), "needs 8 samples of y before it"),
        (lambda n, y, u: n.root_causes("a", y, u, end=99), "end is 99, but y runs from 0 to 39"),
        (lambda n, y, u: n.root_causes("a", y, u, start=30, end=20), "no sample from 30 to 20"),
        (lambda n, y, u: n.root_causes("a", y, u, start="May"), "must be a label"),
        (lambda n, y, u: n.root_causes("a", y.assign(a=np.nan), u), "has no value"),
        (lambda n, y, u: n.contributions("a", [y, y], [u, u]), "one experiment"),
        (lambda n, y, u: n.what_if(y, u), "give a node to hold"),
        (lambda n, y, u: n.what_if(y, u, hold={"x": 1}), "no node or input 'x'"),
        (lambda n, y, u: n.what_if(y, u, hold={"a": "high"}), "a finite number"),
        (lambda n, y, u: n.what_if(y, u, hold={"a": [1, 2]}, future_u=[[5]]), "2 values of 'a', for 1 steps"),
        (lambda n, y, u: n.what_if(y, u, cut=("a", "b")), "a list of links"),
        (lambda n, y, u: n.what_if(y, u, cut=[("a", "d")]), "cannot be cut"),
    ],
)
def test_bad_questions_are_named(network, call, message):
    with pytest.raises(InputError, match=message):
        call(network, *recorded(sampled(SYSTEM, 40, seed=0)[0]))
