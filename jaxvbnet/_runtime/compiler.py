"""From a function of arrays to an executable."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import jax

from jaxvbnet._runtime.compilation_cache import heal

Flat = Callable[..., list[jax.Array]]

# The programs are long chains of small operations, and the cores are already busy with other targets.
# These options keep XLA from spreading an operation over threads, and more than halve the time of compilation.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_llvm_disable_expensive_passes": True,
}


def compiled(function: Flat, shapes: Sequence[jax.ShapeDtypeStruct]) -> jax.stages.Compiled:
    def named(*leaves: jax.Array) -> list[jax.Array]:
        return function(*leaves)

    # The name leads to the few entries of the cache that this program could be loaded from.
    sizes = str([(shape.shape, shape.dtype) for shape in shapes])
    named.__name__ = f"jaxvbnet_{zlib.crc32(sizes.encode()):08x}"
    heal(named.__name__)
    lowered = jax.jit(named).lower(*shapes)
    try:
        return lowered.compile(_CPU_OPTIONS if jax.default_backend() == "cpu" else None)
    except jax.errors.JaxRuntimeError as error:
        if "option" not in str(error):  # XLA's options come and go with its releases
            raise
        return lowered.compile()
