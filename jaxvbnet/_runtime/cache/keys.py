"""What a compiled program depends on."""

import hashlib
import os
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib

from jaxvbnet._runtime.source import is_source_as_imported, source_digest

_TRACED_LIBRARIES = "equinox", "numpy", "optax", "scipy"
_VARIABLES = "XLA_FLAGS", "LIBTPU_INIT_ARGS"
_JAX_SETTINGS = (
    "jax_default_device",
    "jax_disable_most_optimizations",
    "jax_enable_x64",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_effort",
    "jax_memory_fitting_level",
    "jax_optimization_level",
)
_CPU_FIELDS = "vendor_id", "cpu", "cpu family", "model", "model name", "flags", "CPU part", "Features", "isa"


def key_of(*parts: object) -> str:
    """A digest of `parts`, and of the compiler, its settings and the hardware."""
    devices = [(device.id, device.device_kind, device.client.platform_version) for device in jax.local_devices()]
    settings = [*map(jax.config.values.get, _JAX_SETTINGS), *map(os.environ.get, _VARIABLES)]
    compiler = sys.version_info[:2], jax.__version__, jaxlib.__version__, jax.default_backend()
    return hashlib.sha256(repr((parts, compiler, settings, devices, _processor())).encode()).hexdigest()


def identity_of(function: Callable[..., object], tree: Any) -> str | None:  # noqa: ANN401
    """What fixes the trace of `function` on arguments of this structure, apart from their shapes.

    None if that takes more than this package's source, as with a user's kernel, which may have changed under its name.
    """
    try:
        identity = repr((_described(function), _described(tree), source_digest(), _versions()))
    except (_Foreign, OSError):
        return None
    return identity if is_source_as_imported() else None


class _Foreign(Exception):
    pass


def _described(value: Any) -> object:  # noqa: ANN401
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return list(map(_described, value))
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described((value.node_data(), value.children()))
    if isinstance(value, type) and value.__module__ == "builtins":
        return value.__name__
    if type(value).__module__.startswith("equinox.") and repr(value) == "Missing":  # stands among the static fields
        return None
    # A class or function is known by its name only if that leads back to it, which rules out closures and wrappers.
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__qualname__", "")
    found = getattr(sys.modules.get(module), name, None)
    if module.partition(".")[0] == "jaxvbnet" and value is getattr(found, "_function", found):
        return module, name
    raise _Foreign


@cache
def _versions() -> list[str]:
    versions = []
    for library in _TRACED_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(metadata.version(library))
    return versions


@cache
def _processor() -> tuple[object, ...]:
    """XLA uses every instruction that the processor has, and the machines of a cluster may share a home folder."""
    try:
        first = Path("/proc/cpuinfo").read_text("latin-1").partition("\n\n")[0]
        model = [line for line in first.splitlines() if line.partition(":")[0].strip() in _CPU_FIELDS]
    except OSError:  # other systems do not list the features, so there a program serves only the machine that made it
        model = [platform.processor(), platform.node()]
    return sys.platform, platform.machine(), model
