"""Calls of one program from many threads, stacked and sharded over the devices.

So a target's logic stays plain Python, with loops and branches of its own, and still fills an accelerator.
"""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxvbnet._core.linalg import vectorised
from jaxvbnet._errors import InputError
from jaxvbnet._runtime.compiler import Flat, compiled
from jaxvbnet._runtime.devices import Devices

_LINGER = 0.003  # seconds without a new call, after which a batch leaves although it is not full

_turn = threading.Lock()  # one batch at a time is on the devices, so the budget holds for all programs together


@dataclass(frozen=True, eq=False)
class _Call:
    leaves: Sequence[Any]
    result: Future[list[np.ndarray]] = field(default_factory=Future)


class Batches:
    """Every batch is padded to one size, so a call's result does not depend on the company it had.

    A leaf that is already on the devices is shared by the calls of a batch, and the other leaves are stacked.
    """

    def __init__(self, function: Flat, example: Sequence[Any], devices: Devices) -> None:
        self._shared = [isinstance(leaf, jax.Array) for leaf in example]
        self._devices = devices
        self.size, self._executable = _largest_that_fits(function, example, devices)
        self._waiting: list[_Call] = []
        self._changed, self._busy = threading.Condition(), False

    def __call__(self, *leaves: object) -> list[np.ndarray]:
        """Whoever finds the program idle runs the next batch, with the calls that came in meanwhile."""
        own = _Call(leaves)
        with self._changed:
            self._waiting.append(own)
            self._changed.wait_for(lambda: own.result.done() or not self._busy)
            if own.result.done():
                return own.result.result()
            self._busy, seen = True, 0
            while seen < len(self._waiting) < self.size:
                seen = len(self._waiting)
                self._changed.wait(_LINGER)
            calls = [own, *(call for call in self._waiting if call is not own and self._alike(call, own))][: self.size]
            self._waiting = [call for call in self._waiting if call not in calls]
        try:
            results = self._run(calls)
            for place, call in enumerate(calls):
                call.result.set_result([stack[place, ...].copy() for stack in results])
        except BaseException as error:
            for call in calls:
                if not call.result.done():
                    call.result.set_exception(error)
        with self._changed:
            self._busy = False
            self._changed.notify_all()
        return own.result.result()

    def _alike(self, one: _Call, other: _Call) -> bool:
        return all(a is b for a, b, shared in zip(one.leaves, other.leaves, self._shared, strict=True) if shared)

    def _run(self, calls: list[_Call]) -> list[np.ndarray]:
        columns = zip(*(call.leaves for call in calls + calls[:1] * (self.size - len(calls))), strict=True)
        stacks = [
            leaves[0] if shared else np.stack(leaves) for leaves, shared in zip(columns, self._shared, strict=True)
        ]
        with _turn:
            placed = jax.device_put(stacks, [self._devices.sharding(shared) for shared in self._shared])
            return list(map(np.asarray, self._executable(*placed)))


def batched(
    function: Flat, example: Sequence[Any], devices: Devices, batch: int
) -> tuple[Flat, list[jax.ShapeDtypeStruct]]:
    """`function` for `batch` calls a device, and the shapes of its arguments."""
    shared = [isinstance(leaf, jax.Array) for leaf in example]

    def on_one_device(*stacks: jax.Array) -> list[jax.Array]:
        if batch == 1:  # keeps the branches that skip work
            leaves = (stack if same else stack[0] for stack, same in zip(stacks, shared, strict=True))
            return [leaf[None] for leaf in function(*leaves)]
        with vectorised(True):
            return jax.vmap(function, [None if same else 0 for same in shared])(*stacks)

    calls = (batch * devices.mesh.size,)
    shapes = [
        jax.ShapeDtypeStruct(leaf.shape if same else calls + leaf.shape, leaf.dtype, sharding=devices.sharding(same))
        for leaf, same in zip(example, shared, strict=True)
    ]
    specs, by_call = tuple(devices.sharding(same).spec for same in shared), devices.sharding(shared=False).spec
    return jax.shard_map(on_one_device, mesh=devices.mesh, in_specs=specs, out_specs=by_call, check_vma=False), shapes


def _largest_that_fits(function: Flat, example: Sequence[Any], devices: Devices) -> tuple[int, jax.stages.Compiled]:
    """By the compiler's own account of the memory that a batch needs."""
    batch = devices.batch
    while True:
        executable = compiled(*batched(function, example, devices, batch))
        use: Any = executable.memory_analysis()
        needed = use.argument_size_in_bytes + use.temp_size_in_bytes + use.output_size_in_bytes
        if needed <= devices.budget:
            return batch * devices.mesh.size, executable
        if batch == 1:
            raise InputError(
                f"one step needs {needed / 1e9:.2g} GB on a device, and its budget is {devices.budget / 1e9:.2g} GB; "
                "use fewer lags or float32, raise max_memory, or run on the CPU with JAX_PLATFORMS=cpu"
            )
        batch = max(1, int(batch * devices.budget / needed))
