"""What can be shown without a GPU."""

import itertools
import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from joint_systems import REGRESSION
from oracles import assert_same, wide

from jaxvbnet import InferenceWarning, InputError, infer
from jaxvbnet._api.options import process_count
from jaxvbnet._regression.statistics import cache as accumulate
from jaxvbnet._runtime import numerics
from jaxvbnet._runtime.devices import AnyDevice, Devices, active_devices
from jaxvbnet._runtime.program import Program
from jaxvbnet._runtime.stacked import Stacked, slots_for
from jaxvbnet.simulation import Setting, ring_network, sweep

pytestmark = pytest.mark.slow

Y, LINKS = wide(0)
BUDGETS = itertools.count(10**12)
SEARCH = {"search", "draft", "first_usable", "pooled", "held_fit"}
SCREENED = {"listed_products", "residuals", "log_factors", *SEARCH}
RING = Setting("ring", partial(ring_network, 4, 1), 100)


def one_device(batch, budget=np.inf):
    return Devices(Mesh(jax.local_devices()[:1], ("slots",)), batch, budget)


def test_four_cpu_devices_give_what_one_gives(tmp_path):
    script = """
import pickle, sys
from runtime.test_devices import *
over, used = Stacked.over, []
def counted(self, wanted, *arguments):
    if hasattr(found := over(self, wanted, *arguments), "gram"):
        used.append((wanted.sum(), len(found.gram.devices())))
    return found
Stacked.over, accumulate._SHARED_PAIRS = counted, 0
Path(sys.argv[1]).write_bytes(pickle.dumps([infer(Y, lags=4, screen=True), sweep(RING, {"a": {"lags": 4}}, 3), used]))
"""
    command, environment = [sys.executable, "-c", script, tmp_path / "out"], os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[1], check=True, timeout=400)
    network, table, used = pickle.loads((tmp_path / "out").read_bytes())
    assert max(used) == (16, 4)
    assert {devices for _, devices in used} == {4}
    assert_same(network, infer(Y, lags=4, screen=True), tolerance=1e-6)
    local = sweep(RING, {"a": {"lags": 4}}, 3)
    np.testing.assert_allclose(table[["tpr", "aupr", "fitness"]], local[["tpr", "aupr", "fitness"]], rtol=1e-8)


def test_a_stored_program_is_not_taken_for_another_device(tmp_path):
    script = """
from runtime.test_devices import *
program = AnyDevice(lambda x: [2 * x], [np.ones(3, np.float32)], Devices(Mesh(jax.devices(), ("slots",)), 4, np.inf))
assert [program._run(device, [np.ones(3, np.float32)])[0].sum() for device in (0, 1)] == [6, 6]
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAXVBNET_CACHE": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[1], check=True)


def test_the_vectorised_programs_of_an_accelerator_give_the_same(monkeypatch):
    expected, accelerator = infer(Y, lags=4, screen=True), one_device(batch=4)
    monkeypatch.setattr(numerics, "local_devices", lambda _: accelerator)
    monkeypatch.setattr(accumulate, "_SHARED_PAIRS", 0)  # as in a large network
    assert_same(infer(Y, lags=4, screen=True), expected, tolerance=1e-4)


@pytest.fixture
def modules(monkeypatch):
    """The text of each program that is called, lowered for CUDA."""
    modules, built = {}, Stacked._build

    def lowered(self, tree, leaves):
        """Zeros stand in for the results, but for the regression, whose rows decide what follows."""
        function, shapes = partial(self._flat, tree), [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        if isinstance(self, Stacked):
            function, shapes = self.sharded(tree, leaves, accelerator)
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*shapes)
        modules.setdefault(self._function.__name__, []).append(exported.mlir_module())
        if self._function.__name__ == "regression_of":
            return built(self, tree, leaves)
        return lambda *_: [np.zeros(result.shape, result.dtype) for result in exported.out_avals]

    accelerator = one_device(batch=8, budget=next(BUDGETS))  # no other test may find these programs
    monkeypatch.setattr(numerics, "local_devices", lambda _: accelerator)
    for kind in (Program, Stacked):
        monkeypatch.setattr(kind, "_build", lowered)
    return modules


@pytest.mark.parametrize(
    ("options", "programs"),
    [
        ({"screen": True, "lags": 13}, SCREENED),
        ({"screen": True, "lags": 13, "dtype": "float32", "kernel": "dc"}, SCREENED),
        ({"nonlinear": True, "average": True}, {"chain", *SEARCH}),
        ({"lags": 33}, SEARCH),
        ({"method": "backward", "dynamics": "separate"}, {"selection"}),
        ({"method": "backward", "accelerate": False}, {"selection"}),
        ({"method": "keb"}, {"selection"}),
    ],
)
def test_every_program_lowers_for_cuda_without_a_host_callback(options, programs, modules, monkeypatch):
    monkeypatch.setattr(accumulate, "_SHARED_PAIRS", 0)  # as in a large network
    with pytest.warns(InferenceWarning), np.errstate(all="ignore"):
        infer([Y[:200, :9], Y[200:, :9]], model=REGRESSION, **{"lags": 3} | options)
    assert modules.keys() == {"regression_of", "covariance", *programs} | (
        {"products"} if programs is not SCREENED else set()
    )
    for texts in modules.values():
        calls = set(re.findall(r"custom_call @(\w+)", "".join(texts)))
        assert not [call for call in calls if "callback" in call or "lapack" in call or "sytrd" in call]


def test_the_programs_of_a_sweep_lower_for_cuda_without_a_host_callback(modules):
    with np.errstate(all="ignore"):
        sweep(RING, {"a": {"lags": 4, "model": REGRESSION}}, 2)
    assert modules.keys() == {
        "products",
        "regression_of",
        "second_start",
        "better",
        "covariance",
        "sums",
        "scores",
        *SEARCH,
    }
    assert not re.findall("callback|lapack", "".join(modules["sums"] + modules["scores"]))


def test_a_sweeps_stack_of_diagnostics_shrinks_to_what_its_scan_needs(monkeypatch):
    accelerator = one_device(batch=32, budget=1.5e8)
    monkeypatch.setattr(numerics, "local_devices", lambda _: accelerator)
    table = sweep(Setting("ring", partial(ring_network, 20, 1), 1000), {"a": {"lags": 3, "model": REGRESSION}}, 1)
    assert table.auroc[0] > 0.8


class Square(NamedTuple):
    matrix: np.ndarray


def square(factor, x) -> Square:
    return Square(factor * x[:, None] * x[None])


@pytest.fixture
def activate():
    token = active_devices.set(None)
    yield active_devices.set
    active_devices.reset(token)


@pytest.mark.parametrize("devices", [None, one_device(8)], ids=["loop", "vmap"])
def test_each_wanted_slot_gets_its_own_result(devices, activate):
    activate(devices)
    x, wanted = np.arange(15, dtype=np.float32).reshape(5, 3), np.array([True, False, True, True, False])
    found = np.asarray(Stacked(square, shared=1).over(np.pad(wanted, (0, 3)), np.float32(2), x).matrix)[:5]
    np.testing.assert_array_equal(found[wanted], 2 * x[wanted, :, None] * x[wanted, None])


def test_a_stack_shrinks_to_the_memory_budget(activate):
    for budget, slots in [(np.inf, 64), (5e6, 4), (1e3, 1)]:
        activate(one_device(64, budget))
        assert slots_for(100, 40_000) == slots
    with pytest.raises(InputError, match="on a device, and its budget is"):
        Stacked(square, shared=1).over(np.ones(1, bool), np.float32(2), np.ones((1, 100), np.float32))


def test_a_small_network_takes_few_slots_of_an_accelerator(activate):
    activate(one_device(1024))
    assert [slots_for(nodes, 1) for nodes in (1, 3, 10, 320, 5000)] == [1, 4, 16, 1024, 1024]


def test_a_full_device_is_refused_clearly(monkeypatch):
    def full(*_):
        raise jax.errors.JaxRuntimeError(
            "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 bytes.\nBuffers:"
        )

    monkeypatch.setattr(Stacked, "over", full)
    with pytest.raises(InputError, match=r"run out of memory; .* JAX_PLATFORMS=cpu .* allocate 9 bytes.\)$"):
        infer(Y[:, :4], lags=4)


def test_processes_do_not_take_the_work_off_a_gpu(monkeypatch):
    assert process_count(4, None) == 4
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert process_count(1, None) == 1
    with pytest.warns(InferenceWarning, match="processes=4 is ignored, since .* GPU idle"):
        assert process_count(4, None) == 1


def test_a_call_that_fails_gives_its_device_back():
    program = AnyDevice(lambda x: [2 * x], [np.zeros(3, np.float32)], one_device(4))
    with ThreadPoolExecutor(6) as pool:
        assert all(call.exception(timeout=60) for call in [pool.submit(program, np.zeros(5)) for _ in range(6)])
    assert program(np.ones(3, np.float32))[0].tolist() == [2, 2, 2]


@pytest.mark.parametrize("shared_pairs", [np.inf, 0], ids=["products of all pairs", "of each shortlist"])
def test_float32_gives_the_links_of_float64_on_noisy_data(shared_pairs, monkeypatch):
    monkeypatch.setattr(accumulate, "_SHARED_PAIRS", shared_pairs)
    single, double = (infer(Y, lags=13, screen=True, dtype=dtype) for dtype in (np.float32, "float64"))
    np.testing.assert_array_equal(single.adjacency, double.adjacency)
    np.testing.assert_allclose(single.probability, double.probability, atol=0.02)
    assert not np.array_equal(single.noise_sd, double.noise_sd)


def test_float32_warns_of_the_nodes_with_too_little_noise():
    y = Y.copy()
    y[1:, 7] = 0.8 * y[:-1, 3] + 1e-3 * y[1:, 7]
    with pytest.warns(InferenceWarning, match=r"float32 cannot be trusted for 'y7': .* use float64"):
        infer(y, lags=13, screen=True, dtype="float32")
    for dtype in ("float16", int, None, "single precision"):
        with pytest.raises(InputError, match="dtype must be"):
            infer(Y, dtype=dtype)
