"""What a method finds for one target, by link and in standard units."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Float32

from jaxvbnet._inference.problem import Target
from jaxvbnet._topology.backward import Selection
from jaxvbnet._variational.fitter import Candidate

Scores = Float32[np.ndarray, " channel"]  # the screen's log odds


@dataclass(frozen=True)
class Finding:
    target: Target
    log_odds: Float[np.ndarray, " link"]
    kept: Bool[np.ndarray, " link"]
    responses: Float[np.ndarray, "link block lag"]
    further_parent: float  # what the prior would add to the log odds of one more link from a node
    iterations: int


@dataclass(frozen=True)
class Answer(Finding):
    fitted: Candidate
    path: Selection
    converged: bool

    @property
    def broke_down(self) -> bool:
        finite = np.isfinite(self.fitted.bound) and np.isfinite(self.responses).all()
        return not finite or bool(np.isnan(self.log_odds[self.target.allowed]).any())
