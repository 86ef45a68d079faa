import subprocess
import sys
from contextlib import nullcontext

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import CHAIN_LINKS, chain

import jaxvbnet
from jaxvbnet._runtime import compiler, program

METHODS = pytest.mark.parametrize("method", ["search", "backward"])


def infer(y, u, **options):
    return jaxvbnet.infer(y, u, **{"lags": 5} | options)


def link(target, source):
    mask = np.zeros((4, 4), bool)
    mask[target, source] = True
    return mask


@METHODS
@pytest.mark.parametrize("integrator", ["quadrature", pytest.param("sampling", marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(3))
def test_finds_the_links_the_wiring_and_the_dynamics(method, integrator, seed):
    network = infer(*chain(seed, 1000), method=method, integrator=integrator)
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    np.testing.assert_array_equal(network.input_adjacency[:, 0], [True, False, False, False])
    expected = np.zeros((4, 4, 5))
    expected[0, 0, 0], expected[1, 0, 0], expected[2, 1, 1], expected[3, 3, 0] = 0.5, 0.8, -0.6, 0.7
    np.testing.assert_allclose(network.coefficients(), expected, atol=0.1)
    np.testing.assert_allclose(network.input_coefficients()[0, 0], [1, 0, 0, 0, 0], atol=0.1)
    np.testing.assert_allclose(network.noise_sd, 1, atol=0.08)
    assert np.isfinite(network.log_odds[~np.eye(4, dtype=bool)]).all()
    assert network.converged
    assert network.fits().acceptance.between(0, 1).all() == (integrator == "sampling")


def test_each_method_has_its_own_default_integrator():
    assert infer(*chain(0)).fits().acceptance.isna().all()
    assert infer(*chain(0), method="backward").fits().acceptance.notna().all()


@METHODS
@pytest.mark.slow
def test_plain_updates_find_the_same_links_in_more_iterations(method):
    fast = infer(*chain(0), method=method)
    plain = infer(*chain(0), method=method, accelerate=False, max_iterations=5000)
    np.testing.assert_array_equal(plain.adjacency, fast.adjacency)
    assert plain.fits().iterations.sum() > 2 * fast.fits().iterations.sum()


@METHODS
def test_offsets_units_and_column_order_do_not_matter(method):
    y, u = chain(1)
    order, units = [2, 0, 3, 1], np.array([1e6, -3.0, 1e-5, 1.0])
    plain = infer(y, u, method=method)
    moved = infer(((y + np.array([5, -1e3, 0, 1e6])) * units)[:, order], 1e-200 * (u + 7), method=method)
    back = np.ix_(np.argsort(order), np.argsort(order))
    np.testing.assert_allclose(moved.log_odds[back], plain.log_odds, atol=1e-4)
    ratio = units[:, None, None] / units[None, :, None]
    np.testing.assert_allclose(moved.coefficients()[back] / ratio, plain.coefficients(), atol=1e-6)
    np.testing.assert_allclose(moved.noise_sd[np.argsort(order)], plain.noise_sd * np.abs(units), rtol=1e-6)


def test_same_seed_same_answer():
    first, again, other = (infer(*chain(0), method="backward", seed=seed).log_odds for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@METHODS
def test_forbidden_and_required_links(method):
    network = infer(
        *chain(0),
        method=method,
        allowed=~link(1, 0) & ~np.eye(4, dtype=bool),
        required=link(0, 3),
        required_inputs=link(2, 0)[:, :1],
    )
    assert (network.probability[1, 0], network.probability[0, 3], network.input_probability[2, 0]) == (0, 1, 1)
    assert not network.coefficients()[1, 0].any()
    assert network.coefficients()[0, 3].any()
    assert network.coefficients()[3, 3, 0] > 0.5  # the diagonal of `allowed` is ignored


def test_known_wiring_keeps_an_input_from_other_nodes():
    network = infer(*chain(0), allowed_inputs=link(1, 0)[:, :1])
    assert list(np.isfinite(network.input_log_odds[:, 0])) == [False, True, False, False]


@METHODS
@pytest.mark.slow
def test_separate_dynamics_see_a_link_that_changes_sign(method):
    (y1, u1), (y2, u2) = chain(0, 300), chain(1, 200, gain=-0.8)
    network = infer([y1, y2 + 50], [u1, u2], method=method, dynamics="separate", lags=[5, 3])
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    np.testing.assert_allclose(network.coefficients(0)[1, 0], [0.8, 0, 0, 0, 0], atol=0.15)
    np.testing.assert_allclose(network.coefficients(1)[1, 0], [-0.8, 0, 0], atol=0.15)


@pytest.mark.slow
def test_many_separate_experiments_do_not_block_the_workers():
    """Batched LAPACK calls from two workers would wait for each other for ever, so run apart, with a limit."""
    code = "import numpy, jaxvbnet as j; j.infer(numpy.random.default_rng(0).random((8, 200, 10)), dynamics='separate')"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=200)


@pytest.mark.slow
def test_shared_dynamics_pool_short_experiments():
    y, u = map(np.array, zip(*(chain(seed, 14) for seed in range(40)), strict=True))
    network = infer(y, u)
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    np.testing.assert_array_equal(network.coefficients(0), network.coefficients(39))


@METHODS
@pytest.mark.slow
def test_noiseless_data_give_the_exact_coefficients(method):
    y, u = chain(0, 100, noise=0)
    y[:, 3] = np.random.default_rng(5).standard_normal(100)
    network = infer(y + 3, u, method=method, allowed=CHAIN_LINKS, allowed_inputs=link(0, 0)[:, :1])
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    np.testing.assert_allclose(network.coefficients()[2, 1], [0, -0.6, 0, 0, 0], atol=0.01)


@METHODS
@pytest.mark.parametrize("samples", [7, 15])
def test_fewer_rows_than_columns_stay_finite(method, samples):
    with pytest.warns(jaxvbnet.InferenceWarning, match="too few to trust") if samples < 10 else nullcontext():
        network = infer(*chain(0, samples), method=method)
    assert np.isfinite(network.log_odds[~np.eye(4, dtype=bool)]).all()
    assert np.isfinite(network.coefficients()).all()


def test_a_long_noiseless_record_is_not_lost_in_rounding_error():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((300_000, 4))
    y[1:, 1] = 0.8 * y[:-1, 0] - 0.3 * y[:-1, 2]
    assert np.argwhere(infer(y, None).adjacency).tolist() == [[1, 0], [1, 2]]


@pytest.mark.slow
def test_a_single_node_has_dynamics_but_no_links():
    network = jaxvbnet.infer(chain(0)[0][:, 3], lags=5)
    assert network.links().empty
    assert network.coefficients()[0, 0, 0] == pytest.approx(0.7, abs=0.15)


@pytest.mark.slow
def test_a_target_with_more_parents_than_the_shortlist_holds():
    y = np.random.default_rng(0).standard_normal((400, 10))
    y[1:, 0] += y[:-1, 1:].sum(axis=1)
    assert jaxvbnet.infer(y).adjacency[0, 1:].all()


@METHODS
@pytest.mark.slow
def test_a_constant_column_is_named_and_changes_nothing_else(method):
    y, u = chain(0)
    y[:, 3] = 0.1
    with pytest.warns(jaxvbnet.InferenceWarning, match="constant.*'y3'"):
        network = infer(y, u, method=method)
    assert not network.probability[3].any()
    assert not network.probability[:, 3].any()
    np.testing.assert_allclose(network.log_odds[:3, :3], infer(y[:, :3], u, method=method).log_odds, atol=1e-6)


@METHODS
def test_a_fit_that_did_not_converge_warns_at_the_callers_line(method):
    with pytest.warns(jaxvbnet.InferenceWarning, match="did not converge for 'y0'") as caught:
        network = infer(*chain(0), method=method, max_iterations=1)
    assert caught[0].filename == __file__
    assert not network.converged


@METHODS
@pytest.mark.usefixtures("no_program_cache")
@pytest.mark.slow
def test_new_data_of_the_same_size_compile_nothing(method):
    events = []

    def listen(event, _, **__):
        if "/compile/" in event:
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        infer(*chain(0), method=method, lags=7)
        assert events
        events.clear()
        infer(*chain(1, 500, gain=0), method=method, lags=7, seed=3, required=link(3, 0), tolerance=0.01)
        assert not events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_jax_is_left_as_it_was_found():
    infer(*chain(0))
    assert jax.numpy.zeros(1).dtype == np.float32


def test_a_compiler_option_that_xla_has_dropped_is_survived(monkeypatch):
    def double(x) -> float:
        return 2 * x

    monkeypatch.setattr(compiler, "_CPU_OPTIONS", {"xla_no_such_option": True})
    assert program.Program(double)(np.float32(3)) == 6


def test_links_table():
    y, u = chain(0, 1000)
    network = infer(pd.DataFrame(y, columns=list("abcd")), pd.Series(u[:, 0], name="push"))
    links = network.links()
    assert list(links.columns) == ["source", "target", "probability", "log_odds", "coefficient", "lag"]
    assert set(zip(links.source, links.target, links.lag, strict=True)) == {("a", "b", 1), ("b", "c", 2)}
    assert links.set_index("source").coefficient["b"] == network.coefficients()[2, 1, 1]
    assert set(network.links(input_links=True).source) == {"a", "b", "push"}
    everything = network.links(input_links=True, all_pairs=True)
    assert len(everything) == 16
    assert everything.log_odds.is_monotonic_decreasing
    assert repr(network).splitlines()[0] == "Network(nodes=4, inputs=1, links=2, method='search', converged=True)"


@pytest.mark.slow
def test_a_response_that_is_cut_off_is_named():
    y = np.random.default_rng(0).standard_normal((600, 4))
    y[:, 1] += np.convolve(y[:, 0], [0, 0.2, 0.4, 0.5, 0.5, 0.5, 0.4, 0.2, 0.1])[:600]
    with pytest.warns(jaxvbnet.InferenceWarning, match="'y0 -> y1' is cut off.*more lags than 5"):
        infer(y, None)
    assert infer(y, None, lags=12).adjacency[1, 0]


@pytest.mark.parametrize("response", [0.25 * (-0.8) ** np.arange(12), np.eye(12)[9] / 2], ids=["ringing", "late"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_responses_unlike_the_tc_kernel_are_found(response, seed):
    y = np.random.default_rng(seed).standard_normal((400, 4))
    y[:, 1] += np.convolve(y[:, 0], np.r_[0, response])[:400]
    assert np.argwhere(infer(y, None, lags=12).adjacency).tolist() == [[1, 0]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_sibling_does_not_stand_in_for_several_parents(seed):
    """Nodes 0 to 3 feed one hidden state, which drives node 4 and, a sample later, node 5."""
    y = np.random.default_rng(seed).standard_normal((300, 10))
    hidden = y[:, :4].sum(axis=1)
    y[2:, 4] += 1.5 * hidden[:-2]
    y[3:, 5] += hidden[:-3]
    assert np.flatnonzero(jaxvbnet.infer(y).adjacency[5]).tolist() == [0, 1, 2, 3]


def test_the_threshold_changes_without_refitting():
    network = infer(*chain(0))
    lenient = network.with_threshold(1e-9)
    assert (network.threshold, lenient.threshold) == pytest.approx((0.95, 1e-9))
    assert (len(network.links()), len(lenient.links())) == (2, 12)
    np.testing.assert_array_equal(lenient.log_odds, network.log_odds)
    half_false = network.with_threshold(false_discovery_rate=0.5).links()
    assert 0.5 <= half_false.probability.mean() < 0.6


def test_backward_path_peaks_at_the_chosen_structure():
    network = infer(*chain(0), method="backward")
    path = network.backward_path("y1")
    assert len(path) == 6
    assert path.removed.iloc[-1] == "y0"
    assert path.bound.idxmax() == 4
    assert path.bound.max() == network.fits().bound[1]
    with pytest.raises(jaxvbnet.InputError, match="no node 'z'"):
        network.backward_path("z")
    with pytest.raises(jaxvbnet.InputError, match="experiment must be between 0 and 0"):
        network.coefficients(1)
