"""The host program is left as it was, and its settings do not break the library."""

import os
import subprocess
import sys
import threading
import time
import warnings
from collections import OrderedDict
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest
from oracles import assert_same, chain
from threadpoolctl import ThreadpoolController

from jaxvbnet import infer
from jaxvbnet._regression.engine import held_fits
from jaxvbnet._runtime import compiler, loaded
from jaxvbnet._runtime.numerics import numerics

POSIX = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
CHECKS = {
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_transfer_guard": "disallow_explicit",
    "jax_disable_jit": True,
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
}


def python(script, *arguments, **environment):
    """What it prints. It must not print any warning or traceback."""
    command, folder = [sys.executable, "-c", script, *arguments], Path(__file__).parents[1]
    run = subprocess.run(command, env=os.environ | environment, cwd=folder, capture_output=True, text=True, timeout=400)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout


def blas_threads():
    return {pool["num_threads"] for pool in ThreadpoolController().select(user_api="blas").info()}


@contextmanager
def call_in_another_thread():
    """The thread outlives its call, as in a pool. The value ends the call."""
    begun, may_end, ended, may_exit = (threading.Event() for _ in range(4))

    def call():
        with numerics():
            begun.set()
            may_end.wait()
        ended.set()
        may_exit.wait()

    (thread := threading.Thread(target=call)).start()
    try:
        assert begun.wait(60)
        yield lambda: may_end.set() or ended.wait(60)
    finally:
        may_end.set(), may_exit.set(), thread.join()


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_overlapping_calls_keep_blas_on_one_thread_until_the_last_ends(order):
    if (before := blas_threads()) == {1}:
        pytest.skip("BLAS has only one thread")
    with ExitStack() as stack:
        ends = [stack.enter_context(call_in_another_thread()) for _ in order]
        for number, expected in zip(order, [{1}, before], strict=True):
            ends[number]()
            assert blas_threads() == expected


def test_the_callers_own_blas_limit_comes_back_also_after_an_error():
    before = blas_threads()
    with ThreadpoolController().limit(limits=3, user_api="blas"):
        with pytest.raises(ZeroDivisionError), numerics():
            1 / (blas_threads() != {1})
        assert blas_threads() == {3}
    assert blas_threads() == before


def test_the_checks_of_jax_and_numpy_stay_on_for_the_host_alone():
    y, u = chain(0)
    expected, before = infer(y, u, lags=4, screen=True), {name: jax.config.values[name] for name in CHECKS}
    try:
        for name, value in CHECKS.items():
            jax.config.update(name, value)
        with np.errstate(all="raise"):
            assert_same(infer(y, u, lags=4, screen=True), expected)
        assert {name: jax.config.values[name] for name in CHECKS} == CHECKS
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


@pytest.mark.slow
def test_every_kind_of_work_compiles_and_runs_under_the_checks_of_jax():
    script = """
from functools import partial
from oracles import chain
from jaxvbnet import Model, infer
from jaxvbnet.simulation import Setting, ring_network, sweep
y, u = chain(0)
for options in [
    {"nonlinear": True, "average": True, "noise": "student"},
    {"method": "backward"},
    {"method": "keb", "kernel": "dc"},
    {"screen": True, "processes": 2},
]:
    network = infer(y, u, lags=4, **options)
    network.dynamics(), network.predict(y, u), network.summary()
    print(network.adjacency.sum())
sweep(Setting("ring", partial(ring_network, 4, 1), 100), {"a": {"lags": 4}}, 1)
"""
    assert python(script, **{name.upper(): str(value) for name, value in CHECKS.items()}).split() == ["2"] * 4


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_a_fork_is_refused_only_after_the_host_has_used_jax():
    script = """
import os, warnings, jax
from jaxvbnet._runtime.numerics import start_jax
warnings.filterwarnings("ignore", ".*fork")
def in_a_child(first):
    if not os.fork():
        try:
            first(), start_jax(), print("runs", flush=True)
        except RuntimeError:
            print("refused", flush=True)
        os._exit(0)
    os.wait()
in_a_child(list), in_a_child(jax.devices), jax.devices(), in_a_child(list)
"""
    assert python(script).split() == ["runs", "runs", "refused"]


@POSIX
@pytest.mark.slow
def test_a_forked_process_gets_an_error_and_can_still_use_a_result():
    script = """
import multiprocessing, warnings
from oracles import chain
from jaxvbnet import infer
from jaxvbnet.simulation import Setting, ring_network, sweep
warnings.filterwarnings("ignore", ".*fork")  # JAX's own advice
y, u = chain(0)
network = infer(y, u, lags=3, method="keb")
def predicted():
    return network.predict(y, u).shape
with multiprocessing.get_context("fork").Pool(1) as pool:
    for call in [(infer, (y,)), (infer, (y,), {"screen": True}), (sweep, (Setting("ring", ring_network, 50),))]:
        try:
            pool.apply_async(*call).get(60)
        except RuntimeError as error:
            print(error)
    assert pool.apply_async(predicted).get(60) == predicted()
infer(y, u, lags=3, method="keb")
"""
    assert python(script).count('multiprocessing.get_context("spawn")') == 3


def test_a_progress_bar_leaves_multiprocessing_alone():
    script = """
import io, multiprocessing, sys
from jaxvbnet._runtime.progress import progress_bar, say_resumed
sys.stderr = io.StringIO()
with progress_bar(1, "node", shown=True):
    say_resumed("run.db", 1, "node", shown=True)
print(multiprocessing.get_start_method(allow_none=True))
"""
    assert python(script).strip() == "None"


@pytest.mark.parametrize("joblib_first", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_joblib_and_the_librarys_processes_work_side_by_side(joblib_first):
    script = f"""
import multiprocessing, sys
{"import joblib" * joblib_first}
from jaxvbnet import infer
from jaxvbnet._runtime.executors.processes import Processes
assert "loky" not in sys.modules
pool, results = Processes(1), {{}}
import joblib
pool.run(abs, (), [-1], results.update)
pool.close()
assert type(multiprocessing.get_context("loky")).__module__.startswith("joblib")
print(results, joblib.Parallel(2)(joblib.delayed(abs)(k) for k in (-2, -3)))
"""
    assert python(script).strip() == "{0: 1} [2, 3]"


@POSIX
def test_the_data_for_worker_processes_do_not_outlive_a_killed_caller(tmp_path):
    script = """
import os
from jaxvbnet._runtime.executors.processes import Processes
(pool := Processes(2))._name("data")
print(len(os.listdir(pool._folder.name)), flush=True)
os.kill(os.getpid(), 9)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"TMPDIR": str(tmp_path)}, capture_output=True
    )
    assert run.stdout.strip() == b"1"
    deadline = time.monotonic() + 60
    while list(tmp_path.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not list(tmp_path.iterdir())


def test_a_first_run_leaves_the_warning_filters_alone_in_its_threads(monkeypatch, no_program_cache):
    entered, enter = [], warnings.catch_warnings.__enter__
    monkeypatch.setattr(
        warnings.catch_warnings, "__enter__", lambda own: entered.append(threading.current_thread()) or enter(own)
    )
    traced, lowered = [], compiler._lowered
    monkeypatch.setattr(
        compiler, "_lowered", lambda *own, **named: traced.append(threading.current_thread()) or lowered(*own, **named)
    )
    monkeypatch.setattr(loaded, "_by_last_use", OrderedDict())  # whatever other tests have compiled
    monkeypatch.setattr(held_fits, "_locks", {})
    infer(*chain(3, 120), lags=6)
    assert set(traced) - {threading.main_thread()}
    assert set(entered) <= {threading.main_thread()}
