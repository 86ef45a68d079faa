"""What a method is given, and what it gives back for each target."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._kernels.base import Kernel
from jaxvbnet._topology.backward import Selection
from jaxvbnet._variational.fitter import Candidate, Fitter
from jaxvbnet._variational.regression import Regression


@dataclass(frozen=True)
class Target:
    regression: Regression
    log_prior_odds: Float[np.ndarray, " link"]  # −∞ if forbidden, +∞ if required
    from_node: Bool[np.ndarray, " link"]  # neither an input nor the target's own past

    @property
    def allowed(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds > -np.inf

    @property
    def required(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds == np.inf


@dataclass(frozen=True)
class Problem:
    targets: list[Target]
    fitter: Fitter
    kernel: Kernel | None  # as the user chose it
    progress: bool


@dataclass(frozen=True)
class Answer:
    log_odds: Float[np.ndarray, " link"]
    fitted: Candidate
    path: Selection
    iterations: int
    converged: bool
