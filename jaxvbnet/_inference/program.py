"""A function of the numerical core, compiled once for each size of its arguments."""

import dataclasses
import threading
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar, get_type_hints

import jax
import numpy as np

from jaxvbnet._inference.traces import traced

Result = TypeVar("Result")

# The programs are long chains of small operations, and the cores are already busy with other targets.
# These options keep XLA from spreading an operation over threads, and halve the time of compilation.
_COMPILER_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


class Program(Generic[Result]):
    """Takes and returns NumPy arrays, in modules. Safe to call from several threads."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._result_type = get_type_hints(function)["return"]
        self._compiled: dict[object, jax.stages.Compiled] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: object) -> Result:
        leaves, tree = jax.tree.flatten(arguments)
        leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in leaves]
        size = tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        with self._lock:
            if size not in self._compiled:
                self._compiled[size] = self._compile(tree, [jax.ShapeDtypeStruct(*pair) for pair in size[1]])
        return _rebuilt(self._result_type, map(np.asarray, self._compiled[size](*leaves)))

    def _compile(self, tree: Any, shapes: list[jax.ShapeDtypeStruct]) -> jax.stages.Compiled:  # noqa: ANN401
        def flat(*leaves: jax.Array) -> list[jax.Array]:
            return jax.tree.leaves(self._function(*jax.tree.unflatten(tree, leaves)))

        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):  # whatever the user has set
            function = traced(flat, shapes, f"{self._function.__name__} {tree}") if _all_ours(tree) else flat
            lowered = jax.jit(function).lower(*shapes)
        try:
            return lowered.compile(_COMPILER_OPTIONS)
        except jax.errors.JaxRuntimeError as error:
            if "option" not in str(error):  # XLA's options come and go with its releases
                raise
            return lowered.compile()


def _all_ours(tree: Any) -> bool:  # noqa: ANN401
    """A stored trace is known by this package's source, so it would outlive a change to a user's kernel."""
    kind = (tree.node_data() or [tuple])[0]
    return kind.__module__.partition(".")[0] in ("builtins", "jaxvbnet") and all(map(_all_ours, tree.children()))


def _rebuilt(kind: Any, leaves: Iterator[np.ndarray]) -> Any:  # noqa: ANN401
    """Fill nested modules from their annotations, since a stored trace has only the leaves."""
    if not dataclasses.is_dataclass(kind):
        return next(leaves)
    return kind(*(_rebuilt(field.type, leaves) for field in dataclasses.fields(kind)))  # type: ignore[operator]
