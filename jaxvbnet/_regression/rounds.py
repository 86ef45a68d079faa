"""A round does the same for every node: in blocks, on the workers, and into the checkpoint."""

import math
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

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
from jaxvbnet._runtime.steps import Request, Step, Steps, each_step_through, finished, together
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet._storage.fingerprints import round_name
from jaxvbnet._storage.schemas import Schema

Result = TypeVar("Result")
Work = Callable[..., Steps[list[Result]]]

_SMALL_GRAM = 500**2

_caches: weakref.WeakKeyDictionary[Task, tuple[threading.Lock, list[StatisticsCache]]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Rounds:
    dataset: Dataset
    task: Task
    executor: Executor
    checkpoint: Checkpoint | None
    bar: tqdm

    def run(
        self, name: str, schema: Schema[Result], work: Work[Result], items: Sequence[Any], *shared: object
    ) -> Steps[list[Result]]:
        """`work(cache, *shared, block)` for blocks of `items`, of which there is one a node.

        Neither the workers nor an interruption change a result: a screened network's blocks depend on it alone, and
        without a screen no node depends on its block. Checkpoints know a round by its `name`, so that must never
        change. Within a trial of a sweep, a round without a screen hands its requests on, to be stacked with others.
        """
        model, settings = self.task.specification, self.task.settings
        if self.checkpoint:
            name = round_name(name, model, bool(settings.average), self.dataset)
        elif works_in_place(self.executor) and not settings.screen:
            found = yield from _steps(work, self.dataset, self.task, *shared, list(items))
            self.bar.update(len(items))
            return found
        results = self.checkpoint.load(name, model.lags, schema) if self.checkpoint else {}
        blocks = [block for block in self._blocks(len(items)) if not all(node in results for node in block)]
        groups = self._groups(blocks) if blocks else []
        self.bar.update(len(items) - sum(map(len, blocks)))

        def report(done: dict[int, list[Result]]) -> None:
            new = {n: one for at, own in done.items() for n, one in zip(chain(*groups[at]), own, strict=True)}
            if self.checkpoint and new:
                self.checkpoint.add(name, model.lags, schema, new)
            results.update(new)
            self.bar.update(len(new))

        if blocks:
            given = [[[items[node] for node in block] for block in group] for group in groups]
            executor = self.executor.for_small_items() if self._is_small else self.executor
            executor.run(partial(_on_blocks, work), (self.dataset, self.task, *shared), given, report)
        return [results[node] for node in range(len(items))]

    def _blocks(self, nodes: int) -> list[Sequence[int]]:
        if self.task.settings.screen:
            count = block_count(nodes)
        elif self._has_small_grams:  # few blocks fill the stacks best, but averaging takes far longer for some nodes
            count = min(nodes, machine.cores() * (2 if self.task.settings.average else 1))
        else:
            count = nodes
        return [block.tolist() for block in np.array_split(np.arange(nodes), count)]

    def _groups(self, blocks: list[Sequence[int]]) -> list[list[Sequence[int]]]:
        """On devices, a group's blocks advance together, and a thread takes enough of them to fill a stack."""
        if (devices := active_devices.get()) and isinstance(self.executor, Threads):
            size = math.ceil(devices.width / len(blocks[0]))
            sizes = [size] * math.ceil(len(blocks) / size)
        else:
            sizes = self.executor.bundle_sizes(len(blocks)) if self.task.settings.screen else [1] * len(blocks)
        waiting = iter(blocks)
        return [list(islice(waiting, size)) for size in sizes]

    @property
    def _has_small_grams(self) -> bool:
        design = Design(self.dataset, self.task.specification)
        return (len(design.lags) if design.separate else 1) * (design.columns * max(design.lags)) ** 2 <= _SMALL_GRAM

    @property
    def _is_small(self) -> bool:
        """Screening and weights take each target through the data, which threads do well side by side."""
        return self._has_small_grams and not self.task.settings.screen and not self.task.specification.weights


def _on_blocks(work: Work[Result], dataset: Dataset, task: Task, *rest: Any) -> list[Result]:  # noqa: ANN401
    *shared, blocks = rest
    steps = [_steps(work, dataset, task, *shared, block) for block in blocks]
    return list(chain(*(finished(together(steps)) if active_devices.get() else map(finished, steps))))


def _steps(work: Work[Result], dataset: Dataset, task: Task, *rest: object) -> Steps[list[Result]]:
    """The cache is made once in each process, and freed with the task."""
    lock, made = _caches.setdefault(task, (threading.Lock(), []))
    with lock:
        if not made:
            made.append(StatisticsCache(Design(dataset, task.specification), task.settings))

    def in_its_precision(step: Step) -> Request:
        with jax.enable_x64(task.settings.double):
            return step()

    return each_step_through(in_its_precision, work(made[0], *rest))
