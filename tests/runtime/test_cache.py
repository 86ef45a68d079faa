"""Compiled programs on disk, and the wait for those that are not."""

import errno
import gc
import io
import os
import stat
import sys
import threading
import time
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from oracles import chain
from runtime.test_host import python

import jaxvbnet
from jaxvbnet._regression import engine
from jaxvbnet._runtime import compiler, loaded, machine, progress
from jaxvbnet._runtime.cache import keys
from jaxvbnet._runtime.cache.store import Store, chosen_store
from jaxvbnet._runtime.devices import AnyDevice, Devices
from jaxvbnet._runtime.program import Program, _flattened
from jaxvbnet.kernels import DC, TC

POSIX = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
ONES = np.ones(3, np.float32)
HEAVY = {"distributed", "loky", "matplotlib", "networkx", "numpyro", "openpyxl", "optax", "optimistix"}
HEAVY |= {f"scipy.{name}" for name in ("integrate", "interpolate", "io", "optimize", "signal", "spatial", "stats")}


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXVBNET_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(jaxvbnet, "_IMPORTED_AT", time.time())
    monkeypatch.setattr(log_variance, "__module__", "jaxvbnet")  # it passes for one of the library's own
    monkeypatch.setattr(jaxvbnet, "log_variance", log_variance, raising=False)
    return chosen_store()


@pytest.fixture
def work(monkeypatch):
    """The steps that a program from the cache is spared."""
    done = []
    for step in ("_lowered", "_compile"):
        real = getattr(compiler, step)
        monkeypatch.setattr(
            compiler, step, lambda *given, step=step, real=real, **named: done.append(step) or real(*given, **named)
        )
    return done


@contextmanager
def jax_settings(**settings):
    before = {name: jax.config.values[name] for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def log_variance(kernel, beta, lags) -> float:
    return jax.vmap(kernel.log_variance, (None, 0))(beta, lags)


def variances(kernel):
    """At β = 1/2, as a new process would call it."""
    return np.exp(Program(log_variance)(kernel, ONES[:1] / 2, np.arange(1, 4)))


def double(x) -> float:
    return 2 * x


def test_a_stored_program_is_neither_traced_nor_compiled(store, work):
    before = dict(jax.config.values)
    np.testing.assert_allclose([variances(TC()), variances(TC())], [[0.5, 0.25, 0.125]] * 2, rtol=1e-6)
    assert work == ["_lowered", "_compile"]
    assert before.items() <= jax.config.values.items()


def test_a_program_outlives_a_change_elsewhere_in_the_source(store, work, monkeypatch):
    variances(TC())
    monkeypatch.setattr(keys, "source_digest", lambda: "edited")
    variances(TC()), variances(TC())
    assert work == ["_lowered", "_compile", "_lowered"]


def test_source_that_changed_after_the_import_identifies_nothing(store, monkeypatch):
    tree = jax.tree.structure(TC())
    assert keys.identity_of(log_variance, tree) != keys.identity_of(log_variance, jax.tree.structure(DC()))
    monkeypatch.setattr(jaxvbnet, "_IMPORTED_AT", 0)
    assert keys.identity_of(log_variance, tree) is None


def test_a_users_kernel_is_never_served_a_stale_program(store, work):
    def own(power):
        class TC(jaxvbnet.kernels.TC):
            def log_variance(self, beta, t):
                return power * t * jax.numpy.log(beta[0])

        return TC()

    np.testing.assert_allclose([variances(own(power))[0] for power in (2, 3, 2)], [1 / 4, 1 / 8, 1 / 4], rtol=1e-6)
    assert work.count("_compile") == 2


def test_programs_that_differ_only_in_the_argument_they_read_are_told_apart(store):
    def reading(which):
        def read(*arrays) -> float:
            return arrays[which] + 1

        return Program(read)

    assert [reading(which)(ONES, 2 * ONES)[0] for which in (0, 1)] == [2, 3]


def test_a_program_that_calls_back_is_not_stored(store):
    def calling(x) -> float:
        return jax.pure_callback(np.negative, x, x)

    assert Program(calling)(ONES)[0] == -1
    assert not list(store.root.rglob("*.program"))


def test_programs_for_devices_are_stored(store, work):
    devices = Devices(Mesh(jax.local_devices()[:1], ("slots",)), 64, 250e3)
    for _ in range(2):
        work.clear()
        program = AnyDevice(lambda x: [x[:, None] * x[None]], [ONES], devices)
        np.testing.assert_array_equal(program(3 * ONES)[0], np.full((3, 3), 9))
    assert "_compile" not in work


def test_the_key_holds_the_compiler_its_settings_and_the_processor(monkeypatch):
    found = [keys.key_of()]
    with jax.enable_x64(True):
        found.append(keys.key_of())
    for change in [(jax, "__version__", "0"), (keys.jaxlib, "__version__", "0"), (keys, "_processor", tuple)]:
        monkeypatch.setattr(*change)
        found.append(keys.key_of())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math")
    assert len({*found, keys.key_of()}) == 6


def test_other_compiler_options_compile_again(store, work, monkeypatch):
    variances(TC())
    monkeypatch.setitem(compiler._CPU_OPTIONS, "xla_backend_optimization_level", 0)
    variances(TC())
    assert work.count("_compile") == 2


@pytest.mark.parametrize(("unknown", "attempts"), [({}, 1), ({"xla_cpu_no_such_option": True}, 2)])
def test_the_compiler_takes_our_options_and_does_without_them_if_one_is_unknown(unknown, attempts, store, monkeypatch):
    """Without them everything still works, but a first run takes twice as long."""
    given, real = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *own: given.append(own[1:]) or real(*own))
    monkeypatch.setattr(compiler, "_CPU_OPTIONS", compiler._CPU_OPTIONS | unknown)
    np.testing.assert_array_equal(Program(double)(ONES), 2 * ONES)
    assert given == [(compiler._CPU_OPTIONS,), ()][:attempts]


@pytest.mark.parametrize("damage", ["cut short", "empty", "a bit flipped", "no executable"])
def test_a_damaged_entry_is_replaced(damage, store, work):
    Program(double)(ONES)
    [entry] = store.folder.iterdir()
    whole = entry.read_bytes()
    if damage == "no executable":
        store.write(entry.stem, b"whole, but of no use")
    else:
        flipped = whole[:99] + bytes([whole[99] ^ 1]) + whole[100:]
        entry.write_bytes({"cut short": whole[:99], "empty": b"", "a bit flipped": flipped}[damage])
    assert Program(double)(ONES)[0] == Program(double)(ONES)[0] == 2
    assert work.count("_compile") == 2


@POSIX
def test_entries_are_private_and_nothing_that_others_could_write_is_read(store, monkeypatch):
    store.write("key", b"code")
    [entry] = store.folder.iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (store.root, store.folder, entry)] == [0o700, 0o700, 0o600]
    for path, mode in [(store.folder, 0o770), (store.folder, 0o707), (entry, 0o660)]:
        path.chmod(mode)
        assert store.read("key") is None
        path.chmod(0o700)
        assert store.read("key") == b"code"

    folder, other = store.folder, os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: other)
    folder.rename(store.folder)
    store.write("more", b"code")
    assert store.read("key") is None
    assert len(list(store.folder.iterdir())) == 1


def test_the_least_recently_used_entries_are_evicted_and_no_other_file(tmp_path):
    store, content = Store(tmp_path, most_bytes=3500), np.random.default_rng(0).bytes(1000)
    for age, key in enumerate("abc"):
        store.write(key, content)
        os.utime(store.folder / f"{key}.program", (age, age))
    (store.folder / "notes").write_bytes(content)
    os.utime(store.folder / "notes", (0, 0))
    store.read("a"), store.write("d", content), store.write("too large", np.random.default_rng(1).bytes(4000))
    assert sorted(path.stem for path in store.folder.iterdir()) == ["a", "c", "d", "notes"]


def test_readers_see_whole_entries_while_others_write(store):
    contents = [np.random.default_rng(seed).bytes(50_000) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda own: store.write("key", own) or store.read("key"), contents * 10)) <= set(contents)
    assert len(list(store.folder.iterdir())) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", ["a file in the way", "read-only", "full"])
def test_a_folder_that_cannot_be_written_is_done_without(fault, store, monkeypatch, capfd):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC if fault == "full" else errno.EROFS, fault)

    if fault == "a file in the way":
        store.root.touch()
    else:
        monkeypatch.setattr(os, "replace" if fault == "full" else "mkdir", fail)
    assert Program(double)(ONES)[0] == 2
    assert not list(store.folder.glob("*"))
    assert capfd.readouterr() == ("", "")


def test_a_read_only_cache_still_serves(store, monkeypatch):
    store.write("key", b"code")
    monkeypatch.setattr(os, "utime", lambda _: open(store.root / "absent"))  # noqa: SIM115
    assert store.read("key") == b"code"


@pytest.mark.parametrize(
    ("own", "of_jax", "enabled", "root"),
    [
        ("", None, True, "default"),
        ("on", None, False, "default"),
        ("", "gs://bucket", True, "default"),
        ("", "theirs", True, "theirs"),
        ("ours", "theirs", False, "ours"),
        ("OFF", "theirs", True, None),
        ("0", None, True, None),
        ("", "theirs", False, None),
        ("", "", True, None),
    ],
)
def test_variables_move_the_cache_or_turn_it_off(own, of_jax, enabled, root, monkeypatch):
    monkeypatch.setenv("JAXVBNET_CACHE", own)
    monkeypatch.setattr("jaxvbnet._runtime.cache.store.user_cache_dir", lambda _: "default")
    with jax_settings(jax_compilation_cache_dir=of_jax, jax_enable_compilation_cache=enabled):
        assert chosen_store() == (root and Store(Path(root).absolute()))


def test_jaxs_limit_on_the_size_holds(store):
    with jax_settings(jax_compilation_cache_max_size=1000):
        assert chosen_store().most_bytes == 1000


def test_a_new_process_runs_a_stored_factorisation_beside_the_hosts_own_cache(tmp_path):
    """LAPACK must be found without lowering, and what JAX's cache would hand back cannot be stored."""
    script = """
import shutil, sys, jax, numpy as np
from jaxvbnet._runtime import compiler
from jaxvbnet._runtime.cache.store import chosen_store
def run():
    shapes = [jax.ShapeDtypeStruct((2, 2), np.float32)]
    return compiler.compiled(lambda x: [3 * jax.numpy.linalg.cholesky(4 * x)], shapes, "factor")(np.eye(2, dtype="f"))
if sys.argv[1] == "first":
    run(), shutil.rmtree(chosen_store().folder)
else:
    del compiler._lowered
print(run()[0][0, 0].item())
"""
    host = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert [float(python(script, run, JAXVBNET_CACHE="", **host)) for run in ("first", "second")] == [6, 6]


@pytest.mark.usefixtures("no_program_cache", "x64")
def test_sizes_compile_ahead_side_by_side_and_once():
    meeting, traced = threading.Barrier(3, timeout=60), []

    def met(x) -> float:
        traced.append(x.dtype)
        meeting.wait()
        return x + 1

    program = Program(met)
    program.prepare_ahead(np.ones(1)), program.prepare_ahead(np.ones(2))
    meeting.wait()
    assert [program(np.ones(size)).sum() for size in (1, 2)] == [2, 4]
    assert traced == [np.float64] * 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the regions of memory")
@pytest.mark.usefixtures("no_program_cache")
def test_ever_new_sizes_do_not_use_up_the_regions_of_memory(monkeypatch):
    def regions():
        return len(Path("/proc/self/maps").read_bytes().splitlines())

    def summed(x) -> float:
        traced.append(len(x))
        for _ in range(6):
            x = jax.numpy.cumsum(jax.numpy.sin(x))[1:]
        return x

    monkeypatch.setattr(loaded, "_by_last_use", OrderedDict())
    program, traced = Program(summed), []
    first = program(np.ones(10, np.float32))
    gc.collect(), gc.collect()
    start = regions()
    program(np.ones(11, np.float32))
    each = regions() - start
    monkeypatch.setattr(machine, "_most_regions", lambda: (start + 4 * each) / loaded._CROWDED)
    for size in range(12, 30):
        program(np.ones(size, np.float32))
        np.testing.assert_array_equal(program(np.ones(10, np.float32)), first)
    assert regions() < start + 10 * each
    assert traced == list(range(10, 30))  # the size in use was never let go
    assert program(np.ones(11, np.float32)).shape == (5,)


@pytest.mark.filterwarnings("error")
def test_a_failure_ahead_is_left_to_the_call():
    def broken(x) -> float:
        raise ZeroDivisionError

    (program := Program(broken)).prepare_ahead(ONES)
    with pytest.raises(ZeroDivisionError):
        program(ONES)


@pytest.mark.parametrize(
    ("shown", "terminal", "patience", "notes"), [(1, 1, 0, 1), (0, 1, 0, 0), (1, 0, 0, 0), (1, 1, 60, 0)]
)
def test_a_long_compilation_is_announced_once_where_progress_is_shown(shown, terminal, patience, notes, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr(progress, "_said_compiling", threading.Lock())
    with progress.explaining_waits(shown), progress.explaining_waits(False):
        for _ in range(2):
            with progress.compiling():
                for timer in threading.enumerate():
                    if isinstance(timer, threading.Timer):
                        timer.join(0.05 if patience else 5)
    assert screen.getvalue().count("compiling") == notes


def test_the_library_imports_nothing_heavy_before_it_is_needed():
    assert not HEAVY & set(python("import sys, jaxvbnet; jaxvbnet.infer; print(*sys.modules)").split())


@pytest.mark.slow
def test_a_plain_inference_in_a_second_process_compiles_nothing_and_imports_nothing_heavy():
    script = """
import sys, jax, numpy, pandas, jaxvbnet
y = numpy.random.default_rng(0).standard_normal((300, 4))
y[1:, 1] += y[:-1, 0]
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
jaxvbnet.infer(pandas.DataFrame(y)).links()
print(*(sum(step in event for event in events) for step in ("backend_compile", "to_mlir")), *sys.modules)
"""
    python(script)
    compilations, lowerings, *modules = python(script).split()
    assert compilations == "0"
    assert 1 <= int(lowerings) <= 4  # of one tiny factorisation, perhaps in each thread, so that jaxlib finds LAPACK
    assert not HEAVY & set(modules)


@pytest.mark.usefixtures("no_program_cache")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_covariances_that_are_compiled_ahead_are_those_that_are_called(dtype, monkeypatch):
    keys = {"prepare_ahead": set(), "prepared": set()}
    for name, seen in keys.items():
        method = getattr(Program, name)

        def watched(*arguments, method=method, seen=seen):
            seen.add(_flattened(arguments)[0])
            return method(engine.covariances, *arguments)

        monkeypatch.setattr(engine.covariances, name, watched, raising=False)
    jaxvbnet.infer(*chain(0), lags=3, dtype=dtype)
    assert keys["prepare_ahead"] == keys["prepared"] != set()
