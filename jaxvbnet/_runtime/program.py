"""A function of the numerical core, compiled once for each size of its arguments."""

import dataclasses
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar, get_type_hints

import jax
import numpy as np

from jaxvbnet._runtime.batches import Batches
from jaxvbnet._runtime.compiler import Flat, compiled
from jaxvbnet._runtime.devices import active_devices
from jaxvbnet._runtime.traces import traced
from jaxvbnet._runtime.turns import giving_way

Result = TypeVar("Result")
Executable = Callable[..., list[Any]]

_ON_THE_HOST = np.ndarray, np.generic, int, float


class Program(Generic[Result]):
    """Takes and returns NumPy arrays, in modules, and computes in the caller's precision.

    It is safe to call from several threads. On accelerators, their calls are gathered into batches.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._result_tree = jax.tree.structure(_blank(get_type_hints(function)["return"]))
        self._executables: dict[object, Executable] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: object) -> Result:
        executable, leaves = self.prepared(*arguments)
        return jax.tree.unflatten(self._result_tree, executable(*leaves))

    def prepared(self, *arguments: object) -> tuple[Executable, list[Any]]:
        """Compile for such arguments, unless that has been done."""
        leaves, tree = jax.tree.flatten(arguments)
        double = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        leaves = [_as_array(leaf, double) for leaf in leaves]
        key = tree, double, active_devices.get(), tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        if key not in self._executables:
            with giving_way(), self._lock:
                if key not in self._executables:
                    self._executables[key] = self._build(tree, leaves)
        return self._executables[key], leaves

    def _build(self, tree: Any, leaves: list[Any]) -> Executable:  # noqa: ANN401
        flat: Flat = partial(self._flat, tree)
        if devices := active_devices.get():
            return Batches(flat, leaves, devices)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        if _all_ours(tree):
            flat = traced(flat, shapes, f"{self._function.__name__} {tree}")
        return partial(_on_the_host, compiled(flat, shapes))

    def _flat(self, tree: Any, *leaves: jax.Array) -> list[jax.Array]:  # noqa: ANN401
        """Whatever the user has set. A GPU would by default round the factors of a product to ten bits."""
        with (
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.default_matmul_precision("highest"),
        ):
            return jax.tree.leaves(self._function(*jax.tree.unflatten(tree, leaves)))


def _on_the_host(executable: jax.stages.Compiled, *leaves: object) -> list[np.ndarray]:
    results = executable(*leaves)
    with giving_way():
        results[-1].block_until_ready()
    return list(map(np.asarray, results))


def _as_array(leaf: Any, double: bool) -> np.ndarray | jax.Array:  # noqa: ANN401
    if not isinstance(leaf, _ON_THE_HOST):
        return leaf
    array = np.asarray(leaf)
    return array if double else array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)


def _all_ours(tree: Any) -> bool:  # noqa: ANN401
    """A stored trace is known by this package's source, so it would outlive a change to a user's kernel."""
    kind = (tree.node_data() or [tuple])[0]
    return kind.__module__.partition(".")[0] in ("builtins", "jaxvbnet") and all(map(_all_ours, tree.children()))


def _blank(kind: Any) -> object:  # noqa: ANN401
    """Nested modules and named tuples from their annotations, since a stored trace has only the leaves."""
    if hasattr(kind, "_fields"):
        return kind(*map(_blank, kind.__annotations__.values()))
    if not dataclasses.is_dataclass(kind):
        return np.zeros(())
    module = object.__new__(kind)  # type: ignore[arg-type]
    for field in dataclasses.fields(kind):
        object.__setattr__(module, field.name, _blank(field.type))
    return module
