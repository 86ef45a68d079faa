"""A round does the same for every target: in blocks, on the workers, and into the checkpoint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
from tqdm import tqdm

from jaxvbnet._model.design import Study
from jaxvbnet._pipeline.stages.accumulate import problem_of
from jaxvbnet._pipeline.stages.screen import targets_at_once
from jaxvbnet._runtime.executors.threads import Executor
from jaxvbnet._storage.checkpoint import Checkpoint, variant_of
from jaxvbnet._storage.schemas import Schema

Result = TypeVar("Result")

_SMALL_GRAM = 500**2


@dataclass(frozen=True)
class Rounds:
    study: Study
    lags: tuple[int, ...]
    workers: Executor
    checkpoint: Checkpoint | None
    bar: tqdm

    def run(
        self, name: str, kind: Schema[Result], work: Callable[..., list[Result]], items: Sequence[Any], *shared: object
    ) -> list[Result]:
        """`work(problem, *shared, block)` for blocks of `items`, of which there is one a node.

        The blocks depend on the network alone, so that neither the workers nor an interruption change a result.
        """
        name += variant_of(self.study) if self.checkpoint else ""
        size = targets_at_once(len(items)) if self.study.screened else 1
        results = self.checkpoint.load(name, self.lags, kind) if self.checkpoint else {}
        blocks = [range(first, min(first + size, len(items))) for first in range(0, len(items), size)]
        blocks = [block for block in blocks if not all(node in results for node in block)]
        self.bar.update(len(items) - sum(map(len, blocks)))

        def report(finished: dict[int, list[Result]]) -> None:
            new = {node: one for number, own in finished.items() for node, one in zip(blocks[number], own, strict=True)}
            if self.checkpoint and new:
                self.checkpoint.add(name, self.lags, kind, new)
            results.update(new)
            self.bar.update(len(new))

        if blocks:
            given = [[items[node] for node in block] for block in blocks]
            workers = self.workers.for_small_items() if self._is_small else self.workers
            workers.run(partial(_on_block, work, self.lags), (self.study, *shared), given, report)
        return [results[node] for node in range(len(items))]

    @property
    def _is_small(self) -> bool:
        """Screening and weights take each target through the data, which threads do well side by side."""
        study, blocks = self.study, len(self.lags) if self.study.separate else 1
        entries = blocks * (study.columns * max(self.lags)) ** 2
        return not study.screened and not study.weighting and entries <= _SMALL_GRAM


def _on_block(work: Callable[..., list[Result]], lags: tuple[int, ...], study: Study, *rest: object) -> list[Result]:
    problem = problem_of(study, lags)
    with jax.enable_x64(study.double):
        return work(problem, *rest)
