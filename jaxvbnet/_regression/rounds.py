"""A round does the same for every node: in blocks, on the workers, and into the checkpoint."""

import math
import threading
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from tqdm import tqdm

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.design import Design
from jaxvbnet._regression.screen.screen import block_count
from jaxvbnet._regression.statistics.cache import StatisticsCache
from jaxvbnet._regression.task import Task
from jaxvbnet._runtime import machine
from jaxvbnet._runtime.devices import active_devices
from jaxvbnet._runtime.executors.base import Executor
from jaxvbnet._runtime.executors.threads import Threads, works_in_place
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet._storage.fingerprints import round_name
from jaxvbnet._storage.schemas import Schema

Item = TypeVar("Item")
Result = TypeVar("Result")

_SMALL_GRAM = 500**2

_caches: weakref.WeakKeyDictionary[Task, tuple[threading.Lock, list[StatisticsCache]]] = weakref.WeakKeyDictionary()


class Block(NamedTuple):
    """Some nodes of one network."""

    cache: StatisticsCache
    shared: Any  # by all nodes of that network
    items: list[Any]  # one for each node


Work = Callable[[list[Block]], list[list[Result]]]


def jointly(work: Callable[[list[Item]], list[Result]], lists: Iterable[list[Item]]) -> list[list[Result]]:
    """`work` for each list, in one call, so that their items share its stacks."""
    lists = list(lists)
    results = iter(work(list(chain(*lists))))
    return [list(islice(results, len(items))) for items in lists]


@dataclass(frozen=True)
class Rounds:
    """Of one network; or of a sweep's trials, which have the same settings, no screen and no checkpoint."""

    datasets: Sequence[Dataset]
    tasks: Sequence[Task]
    executor: Executor
    checkpoint: Checkpoint | None
    bar: tqdm

    @property
    def nodes(self) -> list[range]:
        return [range(len(dataset.nodes)) for dataset in self.datasets]

    def run(
        self,
        name: str,
        schema: Schema[Result],
        work: Work[Result],
        items: Sequence[Sequence[Any]],
        shared: Sequence[Any] = (),
    ) -> list[list[Result]]:
        """For each network, the `work` on its `items`, of which there is one a node.

        Neither the workers nor an interruption change a result: a screened network's blocks depend on it alone, and
        without a screen no node depends on its block. Checkpoints know a round by its `name`, so that must never
        change.
        """
        shared = shared or [None] * len(self.tasks)
        if self.checkpoint or self.tasks[0].settings.screen or not works_in_place(self.executor):
            [own_items], [own_shared] = items, shared
            return [self._spread(name, schema, work, own_items, own_shared)]
        found = _done(work, list(map(Block, map(_cache, self.datasets, self.tasks), shared, map(list, items))))
        self.bar.update(sum(map(len, items)))
        return found

    def _spread(
        self, name: str, schema: Schema[Result], work: Work[Result], items: Sequence[Any], shared: object
    ) -> list[Result]:
        [dataset], [task] = self.datasets, self.tasks
        model, results = task.specification, dict[int, Result]()
        if self.checkpoint:
            name = round_name(name, model, bool(task.settings.average), dataset)
            results = self.checkpoint.load(name, model.lags, schema)
        blocks = [block for block in _blocks(dataset, task) if not all(node in results for node in block)]
        groups = self._groups(blocks) if blocks else []
        self.bar.update(len(items) - sum(map(len, blocks)))

        def report(done: dict[int, list[Result]]) -> None:
            new = {n: one for at, outcomes in done.items() for n, one in zip(chain(*groups[at]), outcomes, strict=True)}
            if self.checkpoint and new:
                self.checkpoint.add(name, model.lags, schema, new)
            results.update(new)
            self.bar.update(len(new))

        if blocks:
            given = [[[items[node] for node in block] for block in group] for group in groups]
            self.executor.run(partial(_on_worker, work), (dataset, task, shared), given, report)
        return [results[node] for node in range(len(items))]

    def _groups(self, blocks: list[list[int]]) -> list[list[list[int]]]:
        """A group's blocks share their stacks. On devices, a thread takes enough of them to fill one."""
        if (devices := active_devices.get()) and isinstance(self.executor, Threads):
            size = math.ceil(devices.width / len(blocks[0]))
            sizes = [size] * math.ceil(len(blocks) / size)
        else:
            sizes = self.executor.bundle_sizes(len(blocks)) if self.tasks[0].settings.screen else [1] * len(blocks)
        waiting = iter(blocks)
        return [list(islice(waiting, size)) for size in sizes]


def _blocks(dataset: Dataset, task: Task) -> list[list[int]]:
    design, nodes = Design(dataset, task.specification), len(dataset.nodes)
    if task.settings.screen:
        count = block_count(nodes)
    elif (len(design.lags) if design.separate else 1) * (design.columns * max(design.lags)) ** 2 <= _SMALL_GRAM:
        # Few blocks fill the stacks best, but averaging takes far longer for some nodes.
        count = min(nodes, machine.cores() * (2 if task.settings.average else 1))
    else:
        count = nodes
    return [block.tolist() for block in np.array_split(np.arange(nodes), count)]


def _on_worker(
    work: Work[Result], dataset: Dataset, task: Task, shared: object, group: list[list[Any]]
) -> list[Result]:
    cache = _cache(dataset, task)
    return list(chain(*_done(work, [Block(cache, shared, items) for items in group])))


def _done(work: Work[Result], blocks: list[Block]) -> list[list[Result]]:
    with jax.enable_x64(blocks[0].cache.settings.double):
        return work(blocks)


def _cache(dataset: Dataset, task: Task) -> StatisticsCache:
    """It is made once in each process, and freed with the task."""
    lock, made = _caches.setdefault(task, (threading.Lock(), []))
    with lock:
        if not made:
            made.append(StatisticsCache(Design(dataset, task.specification), task.settings))
    return made[0]
