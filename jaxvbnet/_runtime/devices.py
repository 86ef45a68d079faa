"""The local devices, if there is more to them than one CPU."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxvbnet._runtime import machine

_ACCELERATOR_BATCH = 128  # calls a device
_SHARE = 0.5  # of a device's memory, for one batch


@dataclass(frozen=True)
class Devices:
    mesh: Mesh  # with the one axis "calls"
    batch: int  # the most calls that a device takes at once
    budget: float  # bytes a device

    @property
    def width(self) -> int:
        """How many calls should be waiting, to keep the devices busy."""
        return 2 * self.batch * self.mesh.size

    def sharding(self, shared: bool) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec() if shared else PartitionSpec("calls"))


active_devices: ContextVar[Devices | None] = ContextVar("active_devices", default=None)


def local_devices(max_bytes: float) -> Devices | None:
    """A CPU gains nothing from batches, so each CPU device takes one call at a time."""
    found = jax.local_devices()
    on_cpu = found[0].platform == "cpu"
    if on_cpu and len(found) == 1:
        return None
    memory = (found[0].memory_stats() or {}).get("bytes_limit", machine.memory())
    return Devices(Mesh(found, ("calls",)), 1 if on_cpu else _ACCELERATOR_BATCH, _SHARE * min(memory, max_bytes))


def shared_by_calls(arrays: np.ndarray | Any) -> Any:  # noqa: ANN401
    """Copy to every device once. A program's other arguments travel with each call."""
    devices = active_devices.get()
    return jax.device_put(arrays, devices and devices.sharding(shared=True))
