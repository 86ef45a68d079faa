"""All that a worker needs: the standardised data, the prior odds, and the settings."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxvbnet._core.fitter import Fitter
from jaxvbnet._core.regression import Gamma
from jaxvbnet._data.lags import usable_experiments
from jaxvbnet._data.scaling import Standardised
from jaxvbnet._model.kernels.base import Kernel
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._model.weighted_statistics import RowWeights


@dataclass(frozen=True, eq=False)
class Study:
    data: Standardised
    odds: StructurePrior
    fitter: Fitter
    kernel: Kernel | None  # as the user chose it
    noise_rate: float
    separate: bool
    screened: bool
    double: bool
    seed: int
    weighting: RowWeights | None = None  # without one, all rows with a full past count alike
    average: bool = False

    @property
    def experiments(self) -> list[Float[np.ndarray, "_sample column"]]:
        return self.data.experiments

    @property
    def scale(self) -> Float[np.ndarray, " channel"]:
        return self.data.scale

    @property
    def nodes(self) -> int:
        return self.odds.nodes

    @property
    def channels(self) -> int:
        return len(self.scale)

    @property
    def columns(self) -> int:
        return self.channels * self.data.terms

    @property
    def samples(self) -> list[int]:
        return list(map(len, self.experiments))

    def rows(self, lags: tuple[int, ...]) -> int:
        """Those with a full past, less one for each experiment's offset."""
        return sum(
            len(self.experiments[number]) - lags[number] - 1 for number in usable_experiments(self.samples, lags)
        )

    def complete_rows(self, lags: tuple[int, ...]) -> list[Float[np.ndarray, "_sample node"]]:
        """One where a node was measured and its experiment has run for `lags` samples."""
        rows = [np.ones((samples, self.nodes)) for samples in self.samples]
        for number, own in enumerate(rows):
            own[: lags[number]] = 0
            if gaps := self.data.known_gaps:
                own[gaps.missing[number][:, : self.nodes]] = 0
        return rows

    def noise_prior(self, rows: int) -> Gamma:
        """Rounding moves the bound by about `ε · rows² / rate`, so long records need a higher floor under the noise.

        In single precision that rule would swamp real noise, so there the floor grows with the rows alone.
        """
        return Gamma(rate=max(self.noise_rate, 1e-13 * rows**2, 0 if self.double else 1e-4 * rows))
