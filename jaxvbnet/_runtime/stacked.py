"""A function of one node, compiled for a stack of nodes: a loop on a CPU, and a `vmap` on an accelerator."""

import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Bool

from jaxvbnet._errors import InputError
from jaxvbnet._numerics.linalg import vectorised, where_needed
from jaxvbnet._runtime.compiler import compiled
from jaxvbnet._runtime.devices import Devices, active_devices
from jaxvbnet._runtime.program import Executable, Program, Result

Item = TypeVar("Item")
Tree = TypeVar("Tree")

_CPU_SLOTS, _CPU_BYTES = 16, 4e6  # more would leave the cache, and save no further overhead
_WORKING_COPIES = 24  # of a slot's largest array, that a vectorised program may hold at once

_turn = threading.Lock()  # one stack at a time is at work on the devices, so the budget holds for all threads together


class Slots(NamedTuple):
    """A program always has the same number of slots, so a node's result does not depend on the company it had."""

    size: int
    wanted: Bool[np.ndarray, " filled"]  # the results of the others mean nothing

    @classmethod
    def filled(cls, size: int, count: int) -> Self:
        return cls(size, np.ones(count, bool))

    def only(self, wanted: Bool[np.ndarray, " filled"]) -> Self:
        return self._replace(wanted=wanted)

    def padded(self, stack: np.ndarray) -> np.ndarray:
        """With copies of the last, since a `vmap` waits for its slowest slot, and zeros might never converge."""
        return stack if len(stack) == self.size else stack.take(np.arange(self.size), axis=0, mode="clip")

    def placed(self, stack: np.ndarray) -> jax.Array:
        """One that has room for all slots, padded and copied to the devices once, for several programs to take."""
        if not (devices := active_devices.get()):
            return jax.device_put(stack)
        return jax.device_put(self.padded(stack[: len(self.wanted)]), devices.sharding(shared=False))


def slots_for(largest_bytes: int) -> int:
    """How many slots a stack has, given the largest array of one. A power of two for each device."""
    if devices := active_devices.get():
        most, room, count = devices.batch, devices.budget / _WORKING_COPIES, devices.mesh.size
    else:
        most, room, count = _CPU_SLOTS, _CPU_BYTES, 1
    return count * 2 ** int(np.log2(np.clip(room / largest_bytes, 1, most)))


def by_stacks(
    work: Callable[[int, list[Item]], list[Result]],
    items: Sequence[Item],
    kinds: Sequence[Hashable],
    slots: Callable[[Item], int],
) -> list[Result]:
    """`work(size, stack)` for stacks of items of one kind, each with so many `slots`. Results in the items' order."""
    alike, results = defaultdict(list), dict[int, Result]()
    for number, kind in enumerate(kinds):
        alike[kind].append(number)
    for numbers in alike.values():
        size = slots(items[numbers[0]])
        for own in (numbers[first : first + size] for first in range(0, len(numbers), size)):
            results.update(zip(own, work(size, [items[number] for number in own]), strict=True))
    return [results[number] for number in range(len(items))]


def stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def unstacked(tree: Tree) -> list[Tree]:
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, own) for own in zip(*leaves, strict=True)]


class Stacked(Program[Result]):
    """Every argument but those at the `shared` positions has a leading axis of slots, and so has the result.

    A `lasting` result keeps all its slots and stays on the devices, for other programs to take.
    """

    def __init__(self, function: Callable[..., Result], shared: Collection[int] = (), lasting: bool = False) -> None:
        super().__init__(function)
        self._shared, self._lasting = shared, lasting

    def over(self, slots: Slots, *arguments: object) -> Result:
        executable, leaves = self.prepared(*self.packed(slots, *arguments))
        results = executable(*leaves)
        if not self._lasting:
            results = [np.asarray(stack)[: len(slots.wanted)] for stack in results]
        return jax.tree.unflatten(self._result_tree, results)

    def over_each(self, calls: Sequence[tuple[Any, ...]], largest: Callable[..., int]) -> list[Result]:
        """For each slot's own arguments, of which none is shared. Those of the same shapes go into the same stacks.

        From the shapes of such arguments, `largest` gives the bytes of the largest array that their slot holds.
        """

        def of_stack(size: int, own: list[tuple[Any, ...]]) -> list[Result]:
            return unstacked(self.over(Slots.filled(size, len(own)), *stacked(own)))

        shapes = [tuple(leaf.shape for leaf in jax.tree.leaves(arguments)) for arguments in calls]
        return by_stacks(of_stack, calls, shapes, lambda arguments: slots_for(largest(*arguments)))

    def packed(self, slots: Slots, *arguments: object) -> tuple[object, ...]:
        """The compiled program's own arguments."""
        wanted = np.zeros(slots.size, bool)
        wanted[: len(slots.wanted)] = slots.wanted
        shared = [own if place in self._shared else None for place, own in enumerate(arguments)]
        stacks = [None if place in self._shared else own for place, own in enumerate(arguments)]
        return shared, wanted, jax.tree.map(slots.padded, stacks)

    def _flat(self, tree: Any, *leaves: jax.Array) -> list[jax.Array]:  # noqa: ANN401
        shared, wanted, stacks = jax.tree.unflatten(tree, leaves)

        def one(*own: object) -> list[jax.Array]:
            arguments = tuple(shared[place] if place in self._shared else own[place] for place in range(len(own)))
            own_leaves, own_tree = jax.tree.flatten(arguments)
            return super(Stacked, self)._flat(own_tree, *own_leaves)

        return jax.vmap(one)(*stacks) if vectorised.value else where_needed(wanted, one, *stacks)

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

        def on_one_device(*own: jax.Array) -> list[jax.Array]:
            with vectorised(devices.vectorises and len(own[shared]) > 1):  # a loop keeps the branches that skip work
                return self._flat(tree, *own)

        specs = tuple(sharding.spec for sharding in shardings)
        function = jax.shard_map(on_one_device, mesh=devices.mesh, in_specs=specs, out_specs=specs[-1], check_vma=False)
        pairs = zip(leaves, shardings, strict=True)
        return function, [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding) for leaf, sharding in pairs]


def _on_the_devices(executable: jax.stages.Compiled, shardings: list[Any], *leaves: object) -> list[jax.Array]:
    with _turn:
        return jax.block_until_ready(executable(*jax.device_put(list(leaves), shardings)))
