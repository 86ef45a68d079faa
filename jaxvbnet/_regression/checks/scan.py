"""The scan for late responses, with a compiled first pass that leaves it only a few pairs to look at."""

import abc
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Float32, Int

from jaxvbnet._diagnostics.sums import delays as core
from jaxvbnet._diagnostics.sums.blocks import Resident, blocks_of, mapped, rows_of
from jaxvbnet._diagnostics.sums.rows import Rows
from jaxvbnet._model.delays.scan import MOST_PAIRS, Block, DelayScan
from jaxvbnet._numerics.padding import padded, padded_size
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._runtime.executors.base import Executor
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._runtime.program import Program
from jaxvbnet._types import Leaf

Numbers = Int[np.ndarray, " number"]
Scores = Float32[np.ndarray, "node row"]
Suspects = tuple[Numbers, Numbers]  # places in a block of targets, and columns

_versions, _spectra = Program(core.versions), Program(core.spectra)
_excess, _listed_excess = Program(core.excess), Program(core.listed_excess)

_LISTED = 32  # sources of a node, where there are too many pairs to scan them all
_ROUNDING = 0.01  # standard errors, by which single precision may miss a limit
_PAIRS_A_VALUE = 8  # a block's sums for so many pairs and lags weigh as much as one value of its data


@dataclass(frozen=True, eq=False)
class CompiledScan(DelayScan, abc.ABC):
    def segments_and_limits(self) -> tuple[Int[np.ndarray, "segment place"], Float32[np.ndarray, " lag"]]:
        count, size = self._segments.shape
        segments = np.vstack([self._segments, np.full((padded_size(count) - count, size), -1, np.int32)])
        return segments, self._limits[: self._horizon + 1].astype(np.float32)

    @abc.abstractmethod
    def _suspects(self) -> Suspects: ...

    def _blocks(self) -> Iterator[Block]:
        pairs = np.unique(np.column_stack(self._suspects()), axis=0)
        nodes, firsts = np.unique(pairs[:, 0], return_index=True)
        for node, sources in zip(nodes, np.split(pairs[:, 1], firsts[1:]), strict=False):
            yield np.array([node]), sources, None


@dataclass(frozen=True, eq=False)
class LargeScan(CompiledScan):
    """Beyond `MOST_PAIRS` it goes no further than the model's lags. The fit's last screen has looked at all of those,
    so only each node's likeliest sources are scanned."""

    executor: Executor
    fits: tuple[NodePosterior, ...]

    def _suspects(self) -> Suspects:
        return self._among_all() if self._pairs <= MOST_PAIRS else self._among_likeliest()

    def _among_all(self) -> Suspects:
        rows, channels = rows_of(self._samples), len(self.dataset.channels)
        segments, limits = self.segments_and_limits()

        def of_sources(block: Numbers) -> list[core.Spectra]:
            return [
                _spectra(version, segments) for version in self._compiled_versions(block, rows)[: self._version_count]
            ]

        by_version = zip(*each(of_sources, list(sources := blocks_of(channels, len(rows.ages)))), strict=True)
        firsts = sources[:, 0].tolist()
        spectra = np.hstack(
            [part[:, : channels - at] for parts in by_version for at, part in zip(firsts, parts, strict=True)]
        )
        sums = spectra.shape[1] * segments.shape[1] // _PAIRS_A_VALUE
        blocks = blocks_of(self.scores.shape[1], max(len(rows.ages), sums))
        shared = Resident(spectra), segments, limits, rows
        found = mapped(self.executor, _passing, shared, [self._scores(block, rows) for block in blocks])
        self.executor.forget(*shared)
        targets = [block[places] for block, (places, _) in zip(blocks, found, strict=True)]
        return np.concatenate(targets), np.concatenate([columns for _, columns in found]) % channels

    def _among_likeliest(self) -> Suspects:
        rows, channels = rows_of(self._samples), len(self.dataset.channels)
        parts = each(lambda block: self._compiled_versions(block, rows)[0], list(blocks_of(channels, len(rows.ages))))
        blocks, listed = blocks_of(len(self.fits), len(rows.ages)), np.zeros((len(self.fits), _LISTED), np.int32)
        for node, fit in enumerate(self.fits):
            listed[node] = np.resize(np.append(node, fit.odds.likeliest(_LISTED - 1)), _LISTED)
        shared = Resident(np.concatenate(parts)), self._limits.astype(np.float32), rows
        items = [(self._scores(block, rows), listed[block]) for block in blocks]
        found = mapped(self.executor, _listed_passing, shared, items)
        self.executor.forget(*shared)
        targets = np.concatenate([block[places] for block, (places, _) in zip(blocks, found, strict=True)])
        return targets, listed[targets, np.concatenate([columns for _, columns in found])]

    def _compiled_versions(self, channels: Numbers, rows: Rows) -> core.Versions:
        return _versions(padded(self._series(channels), len(rows.ages), 0), rows)

    def _scores(self, nodes: Numbers, rows: Rows) -> Scores:
        return padded(self.scores.T[nodes, : sum(self._samples)], len(rows.ages), 1, np.float32)


def passing(excess: Float[Leaf, "node column"]) -> Suspects:
    places, columns = np.nonzero(excess > -_ROUNDING)
    return places, columns


def _passing(spectra: Resident, segments: np.ndarray, limits: np.ndarray, rows: Rows, scores: Scores) -> Suspects:
    return passing(_excess(scores, spectra.on_devices, segments, limits, rows))


def _listed_passing(whitened: Resident, limits: np.ndarray, rows: Rows, item: tuple[Scores, np.ndarray]) -> Suspects:
    return passing(_listed_excess(item[0], whitened.on_devices, item[1], limits, rows))
