"""From a function of arrays to an executable, through the cache."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import jax

from jaxvbnet._numerics.fusion import may_fuse
from jaxvbnet._runtime.cache.executables import load, save
from jaxvbnet._runtime.cache.keys import key_of
from jaxvbnet._runtime.cache.store import chosen_store
from jaxvbnet._runtime.compilation_cache import forget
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
    store, facts = chosen_store(), (list(shapes), _CPU_OPTIONS)
    shortcut = key_of("identity", identity, facts)
    if store and identity and (known := store.read(shortcut)) and (executable := load(store, known.decode())):
        return executable
    with compiling():
        with may_fuse(jax.default_backend() == "cpu"):
            name, lowered = _lowered(function, shapes)
        # A callback is the address of a Python function, which means nothing to another process.
        if store is None or "callback" in (text := lowered.as_text()):
            return _compile(name, lowered, function, shapes)
        key = key_of("text", text.replace(name, ""), facts)
        if (executable := load(store, key)) is None:
            save(store, key, executable := _compile(name, lowered, function, shapes))
    if identity:
        store.write(shortcut, key.encode())
    return executable


def _lowered(function: Flat, shapes: Sequence[jax.ShapeDtypeStruct]) -> tuple[str, jax.stages.Lowered]:
    """Under a new name, which JAX's own cache cannot hold: an executable from there is saved without its code."""

    def named(*leaves: jax.Array) -> list[jax.Array]:
        return function(*leaves)

    named.__name__ = f"jaxvbnet_{uuid.uuid4().hex}"
    # If unused arguments were dropped, the text would not say which of the arguments it takes.
    return named.__name__, jax.jit(named, keep_unused=True).lower(*shapes)


def _compile(
    name: str, lowered: jax.stages.Lowered, function: Flat, shapes: Sequence[jax.ShapeDtypeStruct]
) -> jax.stages.Compiled:
    """XLA's options come and go with its releases. If it refuses ours, or a fused loop, both are left out."""
    try:
        if jax.default_backend() == "cpu":
            with suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(_CPU_OPTIONS)
            name, lowered = _lowered(function, shapes)
        return lowered.compile()
    finally:
        forget(name)
