import contextlib
import importlib
import os
import sys
import tempfile
from pathlib import Path

import beartype
import hypothesis
import jax
import pytest
from threadpoolctl import threadpool_limits

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Most of the tests' time is compilation. The library's own programs are compiled with these options too.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes")

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate],  # shrinking a failure can take many minutes
)
hypothesis.settings.load_profile("seeded")

# beartype decorates the core's nested functions as they are traced, in any thread, inside `catch_warnings`.
# Two threads that overlap there restore each other's state, and then later warnings are lost.
for name, module in list(sys.modules.items()):
    if name.startswith(beartype.__name__) and "catch_warnings" in vars(module):
        module.catch_warnings = lambda **_: contextlib.nullcontext([])


def pytest_configure(config):
    """The workers and their subprocesses inherit one cache of programs, which is never the user's own."""
    if not hasattr(config, "workerinput"):
        temporary = tempfile.TemporaryDirectory(prefix="jaxvbnet-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(temporary.cleanup)
        os.environ["JAXVBNET_CACHE"] = os.environ.get("JAXVBNET_TEST_CACHE") or temporary.name


@pytest.fixture
def no_program_cache(monkeypatch):
    """For a test that counts compilations or traces, which a program from the cache would hide."""
    monkeypatch.setenv("JAXVBNET_CACHE", "off")


@pytest.fixture
def x64():
    with jax.enable_x64(True), threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the shared folder is absent")
    return SHARED


@pytest.fixture
def reference(shared, monkeypatch):
    """The independent NumPy implementation of Algorithms 1 and 2."""
    monkeypatch.syspath_prepend(shared / "tools")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return importlib.import_module("reference")
