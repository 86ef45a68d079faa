"""What a method finds for one target, by link and in standard units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Float32, Int

from jaxvbnet._core.selection.backward import Selection
from jaxvbnet._pipeline.stages.accumulate import Target
from jaxvbnet._pipeline.stages.screen import Model

Scores = Float32[np.ndarray, " channel"]  # the screen's log odds


@dataclass(frozen=True)
class Finding:
    target: Target
    log_odds: Float[np.ndarray, " link"]
    kept: Bool[np.ndarray, " link"]
    model: Model
    further_parent: float  # what the prior would add to the log odds of one more link from a node
    iterations: int


@dataclass(frozen=True)
class Answer(Finding):
    columns: Int[np.ndarray, " place"]  # of the data, for each link of the fit
    path: Selection
    converged: bool

    @cached_property
    def broke_down(self) -> bool:
        finite = np.isfinite(self.path.best.bound) and np.isfinite(self.path.best.responses).all()
        return not finite or bool(np.isnan(self.log_odds[self.target.allowed]).any())


def model_of(
    node: int,
    columns: Int[np.ndarray, " place"],
    active: Bool[np.ndarray, " place"],
    responses: Float[np.ndarray, "place block lag"],
) -> Model:
    kept = responses[active]
    return Model(node, columns[active], np.where(np.isfinite(kept), kept, 0))
