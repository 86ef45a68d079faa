"""What can be shown without a GPU."""

import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from joint_systems import REGRESSION
from oracles import assert_same, wide

from jaxvbnet import InferenceWarning, InputError, infer
from jaxvbnet._runtime import batches, numerics, program
from jaxvbnet._runtime.devices import Devices
from jaxvbnet.simulation import Setting, ring_network, sweep

Y, LINKS = wide(0)
RING = Setting("ring", partial(ring_network, 4, 1), 100)


def one_device(batch, budget=np.inf):
    return Devices(Mesh(jax.local_devices()[:1], ("calls",)), batch, budget)


def test_four_cpu_devices_give_what_one_gives(tmp_path):
    script = """
import pickle, sys
from runtime.test_devices import *
run, used = batches.Batches._run, []
def counted(self, calls):
    used.append((len(calls), len(self._executable.output_shardings[0].device_set)))
    return run(self, calls)
batches.Batches._run = counted
Path(sys.argv[1]).write_bytes(pickle.dumps([infer(Y, lags=4, screen=True), sweep(RING, {"a": {"lags": 4}}, 3), used]))
"""
    command, environment = [sys.executable, "-c", script, tmp_path / "out"], os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[1], check=True, timeout=400)
    network, table, used = pickle.loads((tmp_path / "out").read_bytes())
    assert max(used) == (4, 4)
    assert {devices for _, devices in used} == {4}
    assert_same(network, infer(Y, lags=4, screen=True), tolerance=1e-6)
    local = sweep(RING, {"a": {"lags": 4}}, 3)
    np.testing.assert_allclose(table[["tpr", "aupr", "fitness"]], local[["tpr", "aupr", "fitness"]], rtol=1e-8)


def test_the_vectorised_programs_of_an_accelerator_give_the_same(monkeypatch):
    expected, accelerator = infer(Y, lags=4, screen=True), one_device(batch=3)
    monkeypatch.setattr(numerics, "local_devices", lambda _: accelerator)
    assert_same(infer(Y, lags=4, screen=True), expected, tolerance=1e-4)


@pytest.mark.parametrize(
    ("options", "programs"),
    [
        ({"screen": True, "lags": 13}, {"log_factors", "search", "select"}),
        ({"screen": True, "lags": 13, "dtype": "float32", "kernel": "dc"}, {"log_factors", "search", "select"}),
        ({"nonlinear": True, "average": True}, {"search", "average", "select"}),
        ({"method": "backward", "dynamics": "separate"}, {"select"}),
        ({"method": "backward", "accelerate": False}, {"select"}),
        ({"method": "keb"}, {"select"}),
    ],
)
def test_every_program_lowers_for_cuda_without_a_host_callback(options, programs, monkeypatch):
    modules = {}

    def lowered(self, tree, leaves):
        """Nothing is compiled: zeros stand in for the results."""
        flat = partial(self._flat, tree)
        function, shapes = batches.batched(flat, leaves, one_device(batch=8), 8)
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*shapes)
        modules.setdefault(self._function.__name__, []).append(exported.mlir_module())
        return lambda *_: [np.zeros(result.shape[1:], result.dtype) for result in exported.out_avals]

    monkeypatch.setattr(program.Program, "_build", lowered)
    monkeypatch.setattr(program, "active_devices", SimpleNamespace(get=lambda: lowered))  # a cache key of its own
    with pytest.warns(InferenceWarning), np.errstate(all="ignore"):
        infer([Y[:200, :9], Y[200:, :9]], model=REGRESSION, **{"lags": 3} | options)
    assert modules.keys() == programs
    for name, texts in modules.items():
        calls = set(re.findall(r"custom_call @(\w+)", "".join(texts)))
        assert not [call for call in calls if "callback" in call or "lapack" in call]
        assert name != "search" or any("sytrd" in call for call in calls)


def squares(x):
    return [x[:, None] * x[None]]


def test_a_batch_shrinks_to_the_memory_budget_and_each_call_gets_its_own_result():
    inputs = list(np.arange(20 * 100, dtype=np.float32).reshape(20, 100))  # 40 kB of results each
    assert batches.Batches(squares, inputs[:1], one_device(64)).size == 64
    tight = batches.Batches(squares, inputs[:1], one_device(64, budget=250e3))
    assert tight.size == 6
    with ThreadPoolExecutor(20) as pool:
        for x, (found,) in zip(inputs, pool.map(tight, inputs), strict=True):
            np.testing.assert_array_equal(found, np.outer(x, x))
    with pytest.raises(InputError, match="on a device, and its budget is"):
        batches.Batches(squares, inputs[:1], one_device(64, budget=1e3))


def test_a_batch_that_fails_reaches_every_caller():
    gathered = batches.Batches(squares, [np.zeros(3, np.float32)], one_device(4))
    with ThreadPoolExecutor(6) as pool:
        assert all(call.exception(timeout=60) for call in [pool.submit(gathered, np.zeros(5)) for _ in range(6)])


def test_float32_gives_the_links_of_float64_on_noisy_data():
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
