"""From a function of arrays to an executable, through the cache."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import jax

from jaxvbnet._runtime.cache.executables import load, save
from jaxvbnet._runtime.cache.keys import key_of
from jaxvbnet._runtime.cache.store import chosen_store
from jaxvbnet._runtime.progress import compiling

Flat = Callable[..., list[jax.Array]]

# The programs are long chains of small operations, and the cores are already busy with other targets.
# These options keep XLA from spreading an operation over threads, and more than halve the time of compilation.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",  # no code for each product
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_llvm_disable_expensive_passes": True,
}
if jax.__version_info__ < (0, 11):  # later releases have only the newer code generator
    _CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False


def compiled(
    function: Flat, shapes: Sequence[jax.ShapeDtypeStruct], identity: str | None = None
) -> jax.stages.Compiled:
    """An executable is stored under the text of its lowered program, so it is never stale, whoever wrote `function`.

    An `identity` must fix that text, given the shapes. It leads to the executable without tracing or lowering.
    """
    # Neither the text of a program nor that of a sharding says which devices it is for.
    devices = [sorted(device.id for device in shape.sharding.device_set) for shape in shapes if shape.sharding]
    store, facts = chosen_store(), (list(shapes), devices, _CPU_OPTIONS)
    shortcut = key_of("identity", identity, facts)
    if store and identity and (known := store.read(shortcut)) and (executable := load(store, known.decode())):
        return executable
    with compiling():
        name, lowered = _lowered(function, shapes, to_be_stored=bool(store and store.is_writable()))
        # A callback is the address of a Python function, which means nothing to another process.
        if store is None or "callback" in (text := lowered.as_text()):
            return _compile(lowered)
        key = key_of("text", text.replace(name, ""), facts)
        if (executable := load(store, key)) is None:
            save(store, key, executable := _compile(lowered))
    if identity:
        store.write(shortcut, key.encode())
    return executable


def _lowered(
    function: Flat, shapes: Sequence[jax.ShapeDtypeStruct], to_be_stored: bool
) -> tuple[str, jax.stages.Lowered]:
    """One that is to be stored gets a new name. It must not come from JAX's own cache, or it would lack its code."""

    def named(*leaves: jax.Array) -> list[jax.Array]:
        return function(*leaves)

    named.__name__ = "jaxvbnet_program" + uuid.uuid4().hex * to_be_stored
    # If unused arguments were dropped, the text would not say which of the arguments it takes.
    return named.__name__, jax.jit(named, keep_unused=True).lower(*shapes)


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """XLA's options come and go with its releases. If it refuses ours, they are left out."""
    if jax.default_backend() == "cpu":
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()
