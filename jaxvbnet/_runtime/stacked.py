"""A function of one node, for a stack of nodes: a loop on a CPU, and a `vmap` on an accelerator."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool

from jaxvbnet._errors import InputError
from jaxvbnet._numerics.loops import vectorised, where_needed
from jaxvbnet._runtime.compiler import compiled
from jaxvbnet._runtime.devices import Devices, active_devices
from jaxvbnet._runtime.loaded import Executable
from jaxvbnet._runtime.numerics import tracing_settings
from jaxvbnet._runtime.program import Program, Result
from jaxvbnet._types import Leaf

Item = TypeVar("Item")
Tree = TypeVar("Tree")
Wanted = Bool[Leaf, " slot"]

_CPU_SLOTS, _CPU_BYTES = 16, 4e6  # more would leave the cache, and save no further overhead
_WORKING_COPIES = 24  # of a slot's largest array, that a vectorised program may hold at once

_one_stack = threading.Lock()  # at a time is at work on the devices, so the budget holds for all threads together


class Stacked(Program[Result]):
    """The first `shared` arguments serve all slots. The others have a leading axis of slots, and so has the result.

    Called with arrays, it is a compiled program whose result stays on the devices. Called under one of JAX's
    transformations, it becomes part of the caller's program.
    """

    def __init__(self, function: Callable[..., Result], shared: int = 0) -> None:
        super().__init__(function)
        self._shared = shared

    def over(self, wanted: Wanted, *arguments: object) -> Result:
        """Zeros for the slots that are not `wanted`. A stack on the host need not fill the slots."""
        packed = self.packed(wanted, *arguments)
        if _is_traced(packed):
            return self._of_stack(*packed)
        executable, leaves = self.prepared(*packed)
        return jax.tree.unflatten(self._result_tree, jax.block_until_ready(executable(*leaves)))

    def prepare_over(self, wanted: Wanted, *arguments: object) -> None:
        """As `prepare_ahead`, for a later call of `over`."""
        if not _is_traced(packed := self.packed(wanted, *arguments)):
            self.prepare_ahead(*packed)

    def over_each(self, calls: Sequence[tuple[Any, ...]], largest: Callable[..., int]) -> list[Result]:
        """For each slot's own arguments, of which none is shared. Those of the same shapes go into the same stacks.

        From the shapes of such arguments, `largest` gives the bytes of the largest array that their slot holds.
        """

        def of_stack(stack: list[tuple[Any, ...]], wanted: Wanted) -> list[Result]:
            return unstacked(self.over(wanted, *stacked(stack)), len(stack))

        shapes = [tuple(leaf.shape for leaf in jax.tree.leaves(arguments)) for arguments in calls]
        return by_stacks(of_stack, calls, shapes, lambda arguments: largest(*arguments))

    def packed(self, wanted: Wanted, *arguments: object) -> tuple[Any, Wanted, Any]:
        """The compiled program's own arguments."""
        stacks = jax.tree.map(partial(_filled_up, len(wanted)), arguments[self._shared :])
        return arguments[: self._shared], wanted, stacks

    def _of_stack(self, shared: tuple[Any, ...], wanted: Wanted, stacks: tuple[Any, ...]) -> Result:
        with tracing_settings():
            return where_needed(wanted, partial(self._function, *jax.tree.map(jax.numpy.asarray, shared)), *stacks)

    def _flat(self, tree: Any, *leaves: jax.Array) -> list[jax.Array]:  # noqa: ANN401
        return jax.tree.leaves(self._of_stack(*jax.tree.unflatten(tree, leaves)))

    def _build(self, tree: Any, leaves: list[Any]) -> Executable:  # noqa: ANN401
        if not (devices := active_devices.get()):
            return super()._build(tree, leaves)
        function, shapes = self.sharded(tree, leaves, devices)
        executable = compiled(function, shapes)
        use: Any = executable.memory_analysis()
        if (needed := use.argument_size_in_bytes + use.temp_size_in_bytes + use.output_size_in_bytes) > devices.budget:
            raise InputError(
                f"one step needs {needed / 1e9:.2g} GB on a device, and its budget is {devices.budget / 1e9:.2g} GB; "
                "use fewer lags or float32, raise max_memory, or run on the CPU with JAX_PLATFORMS=cpu"
            )
        return partial(_on_the_devices, executable, [shape.sharding for shape in shapes])

    def sharded(
        self,
        tree: Any,  # noqa: ANN401
        leaves: list[Any],
        devices: Devices,
    ) -> tuple[Callable[..., list[jax.Array]], list[jax.ShapeDtypeStruct]]:
        """The program with its slots spread over the devices, and the shapes of its arguments."""
        shared = tree.children()[0].num_leaves
        shardings = [devices.sharding(shared=place < shared) for place in range(len(leaves))]

        def on_one_device(*arrays: jax.Array) -> list[jax.Array]:
            with vectorised(devices.vectorises):
                return self._flat(tree, *arrays)

        specs = tuple(sharding.spec for sharding in shardings)
        function = jax.shard_map(on_one_device, mesh=devices.mesh, in_specs=specs, out_specs=specs[-1], check_vma=False)
        pairs = zip(leaves, shardings, strict=True)
        return function, [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding) for leaf, sharding in pairs]


def _is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _on_the_devices(executable: jax.stages.Compiled, shardings: list[Any], *leaves: object) -> list[jax.Array]:
    with _one_stack:
        return jax.block_until_ready(executable(*jax.device_put(list(leaves), shardings)))


def _filled_up(slots: int, stack: Leaf) -> Leaf:
    return stack if len(stack) == slots else stack.take(np.arange(slots), axis=0, mode="clip")


def placed(stack: np.ndarray) -> jax.Array:
    """Copied to the devices once, for several programs to take."""
    devices = active_devices.get()
    return jax.device_put(stack, devices and devices.sharding(shared=False))


def slots_for(count: int, largest_bytes: int) -> int:
    """How many slots a stack has for so many items, given the largest array of one.

    Empty slots cost a CPU nothing, so there one size serves any count. An accelerator has a power of four for each
    device, as far as its memory goes.
    """
    if not (devices := active_devices.get()):
        return 2 ** int(np.log2(np.clip(_CPU_BYTES / largest_bytes, 1, _CPU_SLOTS)))
    enough = 4 ** math.ceil(math.log2(max(count / devices.mesh.size, 1)) / 2) if devices.vectorises else math.inf
    room = devices.budget / _WORKING_COPIES / largest_bytes
    return devices.mesh.size * 2 ** int(np.log2(np.clip(room, 1, min(devices.batch, enough))))


def by_stacks(
    work: Callable[[list[Item], Wanted], list[Result]],
    items: Sequence[Item],
    kinds: Sequence[Hashable],
    largest: Callable[[Item], int],
) -> list[Result]:
    """`work(stack, wanted)` for stacks of items of one kind. The results are in the items' order."""
    alike, results = defaultdict(list), dict[int, Result]()
    for number, kind in enumerate(kinds):
        alike[kind].append(number)
    for numbers in alike.values():
        size = slots_for(len(numbers), largest(items[numbers[0]]))
        for in_stack in (numbers[first : first + size] for first in range(0, len(numbers), size)):
            found = work([items[number] for number in in_stack], np.arange(size) < len(in_stack))
            results.update(zip(in_stack, found, strict=True))
    return [results[number] for number in range(len(items))]


def stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def fetched(tree: object) -> Any:  # noqa: ANN401
    """With NumPy's arrays."""
    return jax.tree.map(np.asarray, tree)


def unstacked(tree: Tree, count: int) -> list[Tree]:
    """The first slots, on the host."""
    leaves, structure = jax.tree.flatten(fetched(tree))
    return [jax.tree.unflatten(structure, [leaf[slot] for leaf in leaves]) for slot in range(count)]
