"""A round does the same for every node: in blocks, on the workers, and into the checkpoint."""

import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
from tqdm import tqdm

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.design import Design
from jaxvbnet._pipeline.stages.accumulate import StatisticsCache
from jaxvbnet._pipeline.stages.screen import targets_at_once
from jaxvbnet._pipeline.task import Task
from jaxvbnet._runtime.executors.base import Executor
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet._storage.fingerprints import round_name
from jaxvbnet._storage.schemas import Schema

Result = TypeVar("Result")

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
        self,
        name: str,
        schema: Schema[Result],
        work: Callable[..., list[Result]],
        items: Sequence[Any],
        *shared: object,
    ) -> list[Result]:
        """`work(cache, *shared, block)` for blocks of `items`, of which there is one a node.

        The blocks depend on the network alone, so that neither the workers nor an interruption change a result.
        Checkpoints know a round by its `name`, so that must never change.
        """
        model, settings = self.task.specification, self.task.settings
        if self.checkpoint:
            name = round_name(name, model, bool(settings.average), self.dataset.cycles)
            name += f", onsets {sorted(onsets.items())}" if (onsets := model.structure_prior.delays.onsets) else ""
        size = targets_at_once(len(items)) if settings.screen else 1
        results = self.checkpoint.load(name, model.lags, schema) if self.checkpoint else {}
        blocks = [range(first, min(first + size, len(items))) for first in range(0, len(items), size)]
        blocks = [block for block in blocks if not all(node in results for node in block)]
        self.bar.update(len(items) - sum(map(len, blocks)))

        def report(finished: dict[int, list[Result]]) -> None:
            new = {node: one for number, own in finished.items() for node, one in zip(blocks[number], own, strict=True)}
            if self.checkpoint and new:
                self.checkpoint.add(name, model.lags, schema, new)
            results.update(new)
            self.bar.update(len(new))

        if blocks:
            given = [[items[node] for node in block] for block in blocks]
            executor = self.executor.for_small_items() if self._is_small else self.executor
            executor.run(partial(_on_block, work), (self.dataset, self.task, *shared), given, report)
        return [results[node] for node in range(len(items))]

    @property
    def _is_small(self) -> bool:
        """Screening and weights take each target through the data, which threads do well side by side."""
        design = Design(self.dataset, self.task.specification)
        entries = (len(design.lags) if design.separate else 1) * (design.columns * max(design.lags)) ** 2
        return not self.task.settings.screen and not design.weights and entries <= _SMALL_GRAM


def _on_block(work: Callable[..., list[Result]], dataset: Dataset, task: Task, *rest: object) -> list[Result]:
    """The cache is made once in each process, and freed with the task."""
    lock, made = _caches.setdefault(task, (threading.Lock(), []))
    with lock:
        if not made:
            made.append(StatisticsCache(Design(dataset, task.specification), task.settings))
    with jax.enable_x64(task.settings.double):
        return work(made[0], *rest)
