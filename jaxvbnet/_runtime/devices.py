"""The local devices, if there is more to them than one CPU."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxvbnet._errors import InputError
from jaxvbnet._runtime import machine
from jaxvbnet._runtime.compiler import Flat, compiled

ACCELERATOR_BATCH, _CPU_BATCH = 1024, 4  # the most slots a device
_SHARE = 0.5  # of a device's memory, for one stack


@dataclass(frozen=True)
class Devices:
    mesh: Mesh  # with the one axis "slots"
    batch: int  # the most slots that a device takes at once
    budget: float  # bytes a device
    vectorises: bool = True  # or else loops over its slots

    @property
    def width(self) -> int:
        """How many nodes fill the devices."""
        return self.batch * self.mesh.size

    def sharding(self, shared: bool) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec() if shared else PartitionSpec("slots"))


active_devices: ContextVar[Devices | None] = ContextVar("active_devices", default=None)


def local_devices(max_bytes: float) -> Devices | None:
    """Those that are active already, or else JAX's."""
    if active := active_devices.get():
        return active
    found = jax.local_devices()
    on_cpu = found[0].platform == "cpu"
    if on_cpu and len(found) == 1:
        return None
    budget = _SHARE * min((found[0].memory_stats() or {}).get("bytes_limit", machine.memory()), max_bytes)
    return Devices(Mesh(found, ("slots",)), _CPU_BATCH if on_cpu else ACCELERATOR_BATCH, budget, not on_cpu)


@contextmanager
def refusing_a_full_device() -> Iterator[None]:
    """Another program may hold its memory, which no estimate can know. XLA reports that only in words."""
    try:
        yield
    except RuntimeError as error:
        if not re.search("RESOURCE_EXHAUSTED|OUT_OF_MEMORY", str(error)):
            raise
        raise InputError(
            "the device has run out of memory; close other programs that use it, lower max_memory, use fewer lags or "
            f"float32, or run on the CPU with JAX_PLATFORMS=cpu ({str(error).splitlines()[0]})"
        ) from error


def shared_by_calls(arrays: np.ndarray | Any) -> Any:  # noqa: ANN401
    """Copy to every device once. A program's other arguments travel with each call."""
    devices = active_devices.get()
    return jax.device_put(arrays, devices and devices.sharding(shared=True))


class AnyDevice:
    """A program that is not stacked, such as the screen. A call runs on the first device that it finds idle."""

    def __init__(self, function: Flat, example: Sequence[Any], devices: Devices) -> None:
        self._function, self._shapes = function, [(leaf.shape, leaf.dtype) for leaf in example]
        self._devices, self._idle = list(devices.mesh.devices), set(range(devices.mesh.size))
        self._executables: dict[int, jax.stages.Compiled] = {}
        self._changed = threading.Condition()

    def __call__(self, *leaves: object) -> list[np.ndarray]:
        with self._changed:
            self._changed.wait_for(lambda: self._idle)
            self._idle.remove(number := min(self._idle))
        try:
            return self._run(number, leaves)
        finally:
            with self._changed:
                self._idle.add(number)
                self._changed.notify()

    def _run(self, number: int, leaves: Sequence[Any]) -> list[np.ndarray]:
        device = self._devices[number]
        sharding = NamedSharding(Mesh([device], ("slots",)), PartitionSpec())
        if number not in self._executables:
            shapes = [jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in self._shapes]
            self._executables[number] = compiled(self._function, shapes)
        placed = jax.device_put([_copy_on(device, leaf) for leaf in leaves], sharding)
        return list(map(np.asarray, self._executables[number](*placed)))


def _copy_on(device: jax.Device, leaf: object) -> object:
    """The copy that is there already, if `leaf` is shared by calls."""
    copies = leaf.addressable_shards if isinstance(leaf, jax.Array) and leaf.is_fully_replicated else []
    return next((copy.data for copy in copies if copy.device == device), leaf)
