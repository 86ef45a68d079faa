"""`functional.fit`, against `infer` and under JAX's transformations."""

import re
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from joint_systems import REGRESSION
from oracles import CHAIN_LINKS, chain
from runtime.test_host import python

from jaxvbnet import InputError, functional, infer
from jaxvbnet._numerics.loops import vectorised
from jaxvbnet.functional import Status

pytestmark = pytest.mark.usefixtures("x64")

Y, U = chain(0)
PLAIN = {"model": replace(REGRESSION, cycles=False), "noise": "gaussian", "nonlinear": False, "average": False}
ALLOWED, REQUIRED = np.tri(4, dtype=bool), np.eye(4, k=-3, dtype=bool)
fit = partial(functional.fit, key=jax.random.key(0), lags=6)


def assert_close(found, expected, tolerance=1e-6):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("y", "u", "options"),
    [
        (Y, U, {}),
        slow(Y[:60], U[:60], {"lags": 13}),
        slow(Y, U, {"allowed": ALLOWED, "required": REQUIRED, "allowed_inputs": np.eye(4, 1), "kernel": "dc"}),
        slow([Y[:120], Y[120:] + 5], [U[:120], U[120:]], {}),
        slow(Y.reshape(2, 150, 4), None, {"dynamics": "separate"}),
        slow([Y[:120], Y[120:]], None, {"method": "keb"}),
    ],
    ids=["plain", "few rows", "masks and a kernel", "shared", "separate", "keb"],
)
def test_it_is_the_first_fit_of_infer(y, u, options):
    options = {"lags": 6} | options
    found, network = fit(y, u, **options), infer(y, u, cautious=False, **PLAIN, **options)
    assert (found.status == Status.OK).all()
    assert_close(found.log_odds, network.log_odds, 1e-5)
    assert_close(found.input_log_odds, network.input_log_odds, 1e-5)
    np.testing.assert_array_equal(found.adjacency, network.adjacency)
    np.testing.assert_array_equal(found.input_adjacency, network.input_adjacency)
    assert_close((found.noise_sd, found.bound), (network.noise_sd, network.fits().bound.to_numpy()))
    for number, responses in enumerate(found.responses):
        assert_close(responses[:, :4], network.coefficients(number))
    node = network._posterior.fits[1]
    sds = np.linalg.norm(node.covariance_root[0], axis=1).reshape(len(node.sources), -1) * node.root_units[:, None]
    assert_close(found.response_sd[0, 1, node.sources], sds)
    tests, table = found.residual_tests, network.diagnostics()
    assert_close((tests.autocorrelation, tests.correlation), (table.autocorrelation.values, table.correlation.values))
    assert [network.nodes[node] for node in tests.correlated_with] == table.correlated_with.tolist()


def test_the_residual_tests_find_a_hidden_cause_and_a_missing_lag():
    noise = np.random.default_rng(1).standard_normal((300, 2))
    y = Y + noise[:, :1] * [0, 0, 3, 3]
    y[:, 0] = noise[:, 1] + np.roll(noise[:, 1], 8)
    tests = fit(y, U).residual_tests
    assert tests.uncorrelated.tolist() == [True, True, False, False]
    assert not tests.white[0]
    assert fit(Y, U).residual_tests.white.all()


def test_failure_is_a_status():
    gappy, constant = Y.copy(), Y * [1, 1, 1, 0] + 0.1
    gappy[7, 2] = np.nan
    broken = fit(gappy, U)
    assert (broken.status == Status.NOT_FINITE).all()
    assert np.isnan(broken.log_odds[~np.eye(4, dtype=bool)]).all()
    assert np.isnan(broken.responses).all()

    found = fit(constant, U)
    assert found.status.tolist() == [Status.OK] * 3 + [Status.CONSTANT]
    assert (found.log_odds[3] == -np.inf).all() & (found.log_odds[:, 3] == -np.inf).all()
    assert_close(found.log_odds[:3, :3], infer(Y[:, :3], U, lags=6, **PLAIN).log_odds, 1e-5)

    clash = fit(Y, U, required=REQUIRED, allowed=~REQUIRED)
    assert clash.status.tolist() == [Status.OK] * 3 + [Status.CONTRADICTED]
    assert np.isnan(clash.log_odds[3, :3]).all()
    assert Status.NOT_CONVERGED in fit(Y, U, max_iterations=1).status.tolist()


def test_units_and_offsets_change_only_the_units():
    units = np.array([1e200, 1e-200, 1.0, -3.0])
    found, expected = fit(Y * units + [0, 0, 1e6, 0], U), fit(Y, U)
    assert_close(found.log_odds, expected.log_odds)
    assert_close(found.noise_sd / np.abs(units), expected.noise_sd)


@pytest.mark.slow
@pytest.mark.parametrize("accelerator", [False, True])
@pytest.mark.parametrize("method", ["search", "backward"])
def test_vmap_gives_what_a_loop_gives(method, accelerator):
    ys, keys = jnp.array([chain(seed, 90)[0] for seed in range(3)]), jax.random.split(jax.random.key(0), 3)
    masks = jnp.array([ALLOWED, ALLOWED.T, ALLOWED | True])

    def one(y, key, allowed):
        return fit(y, key=key, method=method, allowed=allowed, lags=13)

    expected = jax.lax.map(lambda given: one(*given), (ys, keys, masks))
    with vectorised(accelerator):
        found = jax.jit(jax.vmap(one))(ys, keys, masks)
    assert_close(found, expected, 1e-4)
    assert found.adjacency[:, 1, 0].tolist() == [True, False, True]


@pytest.mark.slow
def test_backward_selection_follows_the_paper_on_experiments_of_opposite_sign():
    y = [chain(seed, gain=gain)[0] for seed, gain in enumerate([0.8, -0.8])]
    found, network = fit(y, method="backward"), infer(y, method="backward", lags=6)
    np.testing.assert_array_equal([found.adjacency, network.adjacency], [CHAIN_LINKS] * 2)
    np.testing.assert_allclose(found.responses[:, 1, 0, 0], [0.8, -0.8], atol=0.1)
    np.testing.assert_allclose(found.bound, network.fits().bound, atol=0.1)
    assert network.settings["dynamics"] == "separate"


@pytest.mark.slow
def test_single_precision_and_strict_settings_give_the_same_links():
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = fit(Y + 1e7, U)
        assert found.log_odds.dtype == found.responses.dtype == np.float32
        probability = np.asarray(found.probability)
    np.testing.assert_allclose(probability, fit(Y, U).probability, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "backward", "keb"])
def test_it_lowers_for_cuda_without_a_callback_or_an_unbatched_solver(method):
    with vectorised(True):
        run = jax.jit(jax.vmap(lambda y: jax.tree.leaves(fit(y, method=method, lags=13))))
        text = jax.export.export(run, platforms=["cuda"])(Y.reshape(3, 100, 4)).mlir_module()
    assert not re.findall(r"custom_call @\w*(callback|lapack|sytrd)", text)


SHARDED = """
import jax, numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
from oracles import chain
from jaxvbnet import functional
jax.config.update("jax_enable_x64", True)
ys, links = np.array([chain(seed, 120)[0] for seed in range(4)]), np.eye(4, k=-1, dtype=bool)
batched = jax.vmap(lambda y: {function})
expected = np.asarray(jax.jit(batched)(ys))
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("trial",), (kind,))
    placed = jax.device_put(ys, NamedSharding(mesh, P("trial")))
    mapped = jax.shard_map(batched, mesh=mesh, in_specs=P("trial"), out_specs=P("trial"), check_vma=False)
    for run in (batched, mapped):
        with jax.set_mesh(mesh):
            found = jax.jit(run)(placed)
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)
    assert len(found.devices()) == 2 and not found.is_fully_replicated
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    ["functional.fit(y, key=jax.random.key(0), lags=3).log_odds", "jax.grad(functional.bound)(y, links, lags=3)"],
    ids=["fit", "bound"],
)
def test_trials_can_be_sharded(function):
    python(SHARDED.format(function=function), JAX_NUM_CPU_DEVICES="2")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"y": Y[:7], "u": None}, "6 lags need at least 8 samples"),
        ({"u": U[1:]}, r"y has \[300\] samples, but u has \[299\]"),
        ({"y": [Y, Y[:, :3]]}, "the same columns"),
        ({"y": Y[None, None]}, r"y must be \(samples, columns\)"),
        ({"y": Y[:, :0]}, "no nodes"),
        ({"y": Y + 1j}, "real numbers"),
        ({"y": [["a", "b"]] * 9}, "real numbers"),
        ({"lags": 2.5}, "lags must be"),
        ({"method": "granger"}, "method must be one of"),
        ({"dynamics": "both"}, "dynamics must be one of"),
        ({"kernel": "rbf"}, "kernel must be one of"),
        ({"allowed": ALLOWED[1:]}, r"allowed must have shape \(4, 4\)"),
        ({"required_inputs": np.full((4, 1), 0.5)}, "only True and False"),
        ({"method": "backward", "key": 0}, "key must be"),
        ({"y": np.zeros((300, 900))}, "5,406 coefficients, and the limit is 4,000"),
    ],
)
def test_bad_arguments_name_the_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        fit(**{"y": Y, "u": U} | given)
