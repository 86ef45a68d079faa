"""Backward selection from a structure, and what any method finds for one node, by link and in standard units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Float32, Int

from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._model.residuals import Equation
from jaxvbnet._regression.statistics.cache import NodeRegression
from jaxvbnet._regression.statistics.stack import Stack
from jaxvbnet._runtime.stacked import Stacked
from jaxvbnet._variational import backward
from jaxvbnet._variational.backward import BackwardPath

select = Stacked(backward.select, shared=(1, 4))

Scores = Float32[np.ndarray, " channel"]  # the screen's log odds


@dataclass(frozen=True)
class NodeEstimate:
    target: NodeRegression
    log_odds: Float[np.ndarray, " link"]
    kept: Bool[np.ndarray, " link"]
    equation: Equation
    further_parent: float  # what the prior would add to the log odds of one more link from a node
    iterations: int


@dataclass(frozen=True)
class FittedRegression(NodeRegression):
    """With only the columns of its fitted structure, and their statistics."""

    statistics: SufficientStatistics

    @classmethod
    def of(cls, stack: Stack, slot: int, places: Int[np.ndarray, " kept"]) -> "FittedRegression":
        target = stack.targets[slot]
        kept = {"columns": target.columns[places], "orders": None if target.orders is None else target.orders[places]}
        return cls(**vars(target) | kept, statistics=stack.statistics(slot, places))


@dataclass(frozen=True)
class FittedNode(NodeEstimate):
    target: FittedRegression
    columns: Int[np.ndarray, " place"]  # of the data, for each link of the fit
    path: BackwardPath
    converged: bool
    sampling_error: float = 0.0  # the largest, of a link's probability

    @cached_property
    def broke_down(self) -> bool:
        finite = np.isfinite(self.path.best.bound) and np.isfinite(self.path.best.responses).all()
        return not finite or bool(np.isnan(self.log_odds[self.target.allowed]).any())


def equation_of(
    target: NodeRegression,
    columns: Int[np.ndarray, " place"],
    active: Bool[np.ndarray, " place"],
    responses: Float[np.ndarray, "place block lag"],
) -> Equation:
    kept = target.by_lag(responses[active], columns[active])
    return Equation(target.node, columns[active], np.where(np.isfinite(kept), kept, 0))
