"""Residuals from a compiled program, and a large fit, whose tests run on the workers."""

import abc
import weakref
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._diagnostics.sums import residuals as core
from jaxvbnet._diagnostics.sums.blocks import blocks_of
from jaxvbnet._diagnostics.sums.packing import packed
from jaxvbnet._diagnostics.sums.residuals import Moments, Targets
from jaxvbnet._model.correlations import Correlations, LagSums, judged, white_lags
from jaxvbnet._model.delays.scan import DelayScan
from jaxvbnet._model.design import Design
from jaxvbnet._model.noise.base import ByNode, ByRow
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._regression.checks.columns import PaddedColumns
from jaxvbnet._regression.checks.partners import partners
from jaxvbnet._regression.checks.scan import LargeScan
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.task import Task
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._runtime.executors.base import Executor
from jaxvbnet._runtime.program import Program
from jaxvbnet._storage.checkpoint import Checkpoint

_moments = Program(core.moments)

_columns: weakref.WeakKeyDictionary[Task, PaddedColumns] = weakref.WeakKeyDictionary()  # each process makes its own


@dataclass(frozen=True, eq=False)
class Workers:
    executor: Executor
    task: Task  # not that of the fit, which would keep its statistics alive
    checkpoint: Checkpoint | None


@dataclass(frozen=True, eq=False)
class LargeFit(NetworkFit):
    workers: Workers

    @cached_property
    def residuals(self) -> Residuals:
        plain = super().residuals
        return LargeResiduals(plain.design, plain.equations, plain.fitted, self.workers, self.nodes)


@dataclass(frozen=True, eq=False)
class CompiledResiduals(Residuals, abc.ABC):
    """The same values, to rounding error."""

    @property
    @abc.abstractmethod
    def _moments(self) -> Moments: ...

    @cached_property
    def with_offsets(self) -> ByRow:
        return self._moments.with_offsets.T[: self.spans[-1].stop]

    @cached_property
    def scores(self) -> ByRow:
        return self._moments.scores.T[: self.spans[-1].stop]

    @cached_property
    def offsets(self) -> Float[np.ndarray, "experiment node"]:
        return self._moments.offsets.T

    @cached_property
    def counts(self) -> ByNode:
        return self._moments.counts

    @cached_property
    def variance(self) -> ByNode:
        return self._moments.variance

    @cached_property
    def tails(self) -> tuple[float, float]:
        return self._moments.fourth_powers.sum(), self._moments.largest_square.max()

    @cached_property
    def lag_sums(self) -> LagSums:
        moments, lags = self._moments, white_lags(self.design.samples)
        return LagSums(moments.products.T[:lags], moments.squared_products.T[:lags], moments.energy, len(self.scores))


@dataclass(frozen=True, eq=False)
class LargeResiduals(CompiledResiduals):
    """The scan of a very large network looks at fewer pairs."""

    workers: Workers
    fits: tuple[NodePosterior, ...]

    @cached_property
    def correlations(self) -> Correlations:
        found = partners(self.scores, self._moments.energy, self.workers.executor, self.workers.checkpoint)
        return judged(*found, self.scores, self._moments.energy, self.degrees_of_freedom, self.of_events)

    @cached_property
    def scan(self) -> DelayScan:
        return LargeScan(*self._scanned(), self.workers.executor, self.fits)

    @cached_property
    def _moments(self) -> Moments:
        design, task, samples = self.design, self.workers.task, sum(self.design.samples)
        blocks, _columns[task] = blocks_of(design.nodes, samples), PaddedColumns(design)
        whole: list[np.ndarray] = []

        def gather(finished: dict[int, Moments]) -> None:
            for number, parts in finished.items():
                whole[:] = whole or [np.empty((design.nodes, *part.shape[1:])) for part in parts]
                for array, part in zip(whole, parts, strict=True):
                    array[blocks[number]] = part

        self.workers.executor.run(
            _of_block, (design.dataset, task), [targets_of(self, block) for block in blocks], gather
        )
        return Moments(*whole)


def _of_block(dataset: Dataset, task: Task, targets: Targets) -> Moments:
    if task not in _columns:
        _columns[task] = PaddedColumns(Design(dataset, task.specification))
    return _moments(_columns[task].block_of(targets))


def targets_of(residuals: Residuals, nodes: Int[np.ndarray, " node"]) -> Targets:
    design, equations = residuals.design, [residuals.equations[node] for node in nodes]
    fitted = residuals.fitted[nodes] & (design.dataset.scale[nodes] > 0)
    return Targets(packed(equations, design.lags), fitted, residuals.of_events[nodes])
