"""A function of the numerical core, compiled once for each size of its arguments."""

import contextvars
import dataclasses
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Generic, TypeVar, get_type_hints

import jax
import numpy as np

from jaxvbnet._runtime import loaded
from jaxvbnet._runtime.cache.keys import identity_of
from jaxvbnet._runtime.compiler import Flat, compiled
from jaxvbnet._runtime.devices import AnyDevice, active_devices
from jaxvbnet._runtime.loaded import Executable
from jaxvbnet._runtime.numerics import thread_settings, tracing_settings

Result = TypeVar("Result")

_ON_THE_HOST = np.ndarray, np.generic, int, float


class Program(Generic[Result]):
    """Takes and returns NumPy arrays, in modules, and computes in the caller's precision.

    It is safe to call from several threads. With several devices, each call takes one that is idle.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._result_tree = jax.tree.structure(_blank(get_type_hints(function)["return"]))
        self._locks: dict[object, threading.Lock] = {}  # one a size, so that sizes compile side by side

    def __call__(self, *arguments: object) -> Result:
        executable, leaves = self.prepared(*arguments)
        return jax.tree.unflatten(self._result_tree, map(np.asarray, executable(*leaves)))

    def prepared(self, *arguments: object) -> tuple[Executable, list[Any]]:
        """Compile for such arguments, unless that has been done."""
        key, tree, leaves = _flattened(arguments)
        return loaded.find((self, key)) or self._build_once(key, tree, leaves), leaves

    def prepare_ahead(self, *arguments: object) -> None:
        """Start to compile for such arguments, on another thread. A call that needs the result waits for it.

        So does the end of the process, since XLA cannot be interrupted: ask only for what will probably be called.
        """
        key, tree, leaves = _flattened(arguments)
        double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def build() -> None:
            with thread_settings(double), suppress(Exception):  # a call would fail in the same way, and report it
                self._build_once(key, tree, leaves)

        if key not in self._locks:
            threading.Thread(target=contextvars.copy_context().run, args=(build,), daemon=False).start()

    def _build_once(self, key: object, tree: Any, leaves: list[Any]) -> Executable:  # noqa: ANN401
        with self._locks.setdefault(key, threading.Lock()):
            if (executable := loaded.find((self, key))) is None:
                loaded.make_room()
                loaded.keep((self, key), executable := self._build(tree, leaves))
            return executable

    def _build(self, tree: Any, leaves: list[Any]) -> Executable:  # noqa: ANN401
        flat: Flat = partial(self._flat, tree)
        if devices := active_devices.get():
            return AnyDevice(flat, leaves, devices)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        return compiled(flat, shapes, identity_of(self._function, tree))

    def _flat(self, tree: Any, *leaves: jax.Array) -> list[jax.Array]:  # noqa: ANN401
        with tracing_settings():
            return jax.tree.leaves(self._function(*jax.tree.unflatten(tree, leaves)))


def _flattened(arguments: tuple[object, ...]) -> tuple[object, Any, list[Any]]:
    """What tells their executable from the others, their structure, and their arrays."""
    leaves, tree = jax.tree.flatten(arguments)
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]
    leaves = [_as_array(leaf, double) for leaf in leaves]
    return (tree, double, active_devices.get(), tuple((leaf.shape, leaf.dtype) for leaf in leaves)), tree, leaves


def _as_array(leaf: Any, double: bool) -> np.ndarray | jax.Array:  # noqa: ANN401
    """In the caller's precision, also if a program of the other precision has left it on the devices."""
    array = np.asarray(leaf) if isinstance(leaf, _ON_THE_HOST) else leaf
    if double or (dtype := jax.dtypes.canonicalize_dtype(array.dtype)) == array.dtype:
        return array
    with jax.enable_x64(True):
        return array.astype(dtype)


def _blank(kind: Any) -> object:  # noqa: ANN401
    """Nested modules and named tuples from their annotations, since a stored executable gives only the leaves."""
    if hasattr(kind, "_fields"):
        return kind(*map(_blank, kind.__annotations__.values()))
    if not dataclasses.is_dataclass(kind):
        return np.zeros(())
    module = object.__new__(kind)  # type: ignore[arg-type]
    for field in dataclasses.fields(kind):
        object.__setattr__(module, field.name, _blank(field.type))
    return module
