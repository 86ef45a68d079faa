"""All that a worker needs: the standardised data, the prior odds, and the settings."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxvbnet._inference.constraints import PriorOdds
from jaxvbnet._kernels.base import Kernel
from jaxvbnet._recordings.lags import usable_experiments
from jaxvbnet._variational.fitter import Fitter
from jaxvbnet._variational.regression import Gamma


@dataclass(frozen=True, eq=False)
class Study:
    experiments: list[Float[np.ndarray, "_sample channel"]]
    scale: Float[np.ndarray, " channel"]  # each channel's standard deviation; zero for a constant one
    odds: PriorOdds
    fitter: Fitter
    kernel: Kernel | None  # as the user chose it
    noise_rate: float
    separate: bool
    screened: bool
    double: bool

    @property
    def nodes(self) -> int:
        return self.odds.nodes

    @property
    def channels(self) -> int:
        return len(self.scale)

    @property
    def samples(self) -> list[int]:
        return list(map(len, self.experiments))

    def rows(self, lags: tuple[int, ...]) -> int:
        """Those with a full past, less one for each experiment's offset."""
        return sum(
            len(self.experiments[number]) - lags[number] - 1 for number in usable_experiments(self.samples, lags)
        )

    def noise_prior(self, rows: int) -> Gamma:
        """Rounding moves the bound by about `ε · rows² / rate`, so long records need a higher floor under the noise.

        In single precision that floor would swamp real noise; a lower one keeps the fits from breaking down.
        """
        return Gamma(rate=max(self.noise_rate, 1e-13 * rows**2, 0 if self.double else 1e-4 * rows))
