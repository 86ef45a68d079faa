"""The first fits of a sweep's trials, whose residuals are formed and tested in one stack."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxvbnet._diagnostics.sums import network as core
from jaxvbnet._diagnostics.sums.network import Sums
from jaxvbnet._diagnostics.sums.residuals import Block, Moments
from jaxvbnet._model.correlations import Correlations, judged
from jaxvbnet._model.delays.scan import DelayScan
from jaxvbnet._model.residuals import Equation, Residuals
from jaxvbnet._numerics.padding import padded
from jaxvbnet._regression.checks.columns import PaddedColumns
from jaxvbnet._regression.checks.residuals import CompiledResiduals, targets_of
from jaxvbnet._regression.checks.scan import CompiledScan, Suspects, passing
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._runtime.stacked import Stacked
from jaxvbnet._types import Leaf

_sums = Stacked(core.sums)

_MOST_CHANNELS = 100  # the program scans all pairs at once, and NumPy a block at a time


def with_checks(fits: list[NetworkFit]) -> list[NetworkFit]:
    if any(fit.design.channels > _MOST_CHANNELS for fit in fits):
        return fits
    pairs = zip(fits, _sums.over_each([_arguments(fit.residuals) for fit in fits], _largest), strict=True)
    return [_CheckedFit(fit.design, fit.nodes, fit.cutoff, fit.averaged, sums) for fit, sums in pairs]


def _arguments(residuals: Residuals) -> tuple[object, ...]:
    design, model = residuals.design, residuals.design.specification
    block = PaddedColumns(design).block_of(targets_of(residuals, np.arange(design.nodes)))
    # Only its sizes matter.
    scan = _Scan(design.dataset, np.zeros((0, design.nodes)), max(model.lags), model.structure_prior, np.zeros((0, 0)))
    return block, padded(np.vstack(design.dataset.experiments), len(block.rows.ages), 0), *scan.segments_and_limits()


def _largest(block: Block, series: np.ndarray, segments: np.ndarray, _: np.ndarray) -> int:
    """The data, or the scan's sums for two versions of every source."""
    return max(block.series.nbytes, 4 * len(block.targets.fitted) * 2 * series.shape[1] * segments.shape[1])


@dataclass(frozen=True, eq=False)
class _CheckedFit(NetworkFit):
    sums: Sums

    @cached_property
    def residuals(self) -> Residuals:
        plain = super().residuals
        return _Residuals(plain.design, plain.equations, plain.fitted, self.sums)


@dataclass(frozen=True, eq=False)
class _Residuals(CompiledResiduals):
    sums: Sums

    @property
    def _moments(self) -> Moments:
        return self.sums.moments

    @cached_property
    def correlations(self) -> Correlations:
        partner, size = map(np.asarray, self.sums.partners)
        return judged(partner, size, self.scores, self._moments.energy, self.degrees_of_freedom, self.of_events)

    @cached_property
    def scan(self) -> DelayScan:
        return _Scan(*self._scanned(), self.sums.excess)

    def of_others(self, equations: list[Equation]) -> Residuals:
        return Residuals(self.design, equations, self.fitted)


@dataclass(frozen=True, eq=False)
class _Scan(CompiledScan):
    excess: Float[Leaf, "node channel"]

    def _suspects(self) -> Suspects:
        return passing(self.excess)
