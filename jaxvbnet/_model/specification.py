"""One model with every choice made: what a single fit of the network is given."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxvbnet._model.noise.base import Noise
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._model.terms.base import Term
from jaxvbnet._variational.kernels.base import Kernel

if TYPE_CHECKING:
    from jaxvbnet._model.offset_bias import OffsetBias


@dataclass(frozen=True, eq=False)
class RowWeights:
    rows: list[Float[np.ndarray, "_sample node"]]  # the precision of each row's noise, about one; zero leaves it out
    offset_variance: Float[np.ndarray, " node"]  # between experiments, over that of the noise; ∞ leaves offsets free
    tempering: Float[np.ndarray, " node"]  # the power to which the likelihood is raised

    @classmethod
    def plain(cls, rows: list[Float[np.ndarray, "_sample node"]]) -> "RowWeights":
        nodes = rows[0].shape[1]
        return cls(rows, np.full(nodes, np.inf), np.ones(nodes))


@dataclass(frozen=True, eq=False)
class Specification:
    lags: tuple[int, ...]  # of each experiment
    separate: bool  # whether each experiment has responses of its own
    kernel: Kernel | None  # None for the method's own prior on shapes
    structure_prior: StructurePrior
    noise: Noise
    terms: tuple[Term, ...] = ()  # beyond the linear, lagged links
    weights: RowWeights | None = None  # without them, all rows with a full past count alike
    offset_bias: "OffsetBias | None" = None  # to correct for, in many short experiments
