"""What the rest of the library needs from a noise model."""

import abc
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from jaxvbnet._model.residuals import Residuals

ByRow = Float[np.ndarray, "row node"]
ByNode = Float[np.ndarray, " node"]


class Noise(eqx.Module):
    """A noise that is Gaussian given a weight for each row. The weights come from the residuals of an earlier fit."""

    name: ClassVar[str]  # the value of `Model.noise`, and in stored files
    description: ClassVar[str]  # for `summary()`
    robust: ClassVar[bool]  # whether it weighs rows, and spikes are taken as missing

    @abc.abstractmethod
    def is_indicated(self, residuals: "Residuals") -> bool:
        """Whether the residuals of a fit call for this noise in place of the Gaussian."""

    @abc.abstractmethod
    def weights(self, residuals: "Residuals", weights: ByRow) -> tuple[ByRow, ByNode]:
        """The weights for gaps times its own; and the variance of the experiments' offsets over that of the noise."""

    @abc.abstractmethod
    def sd_over_scale(self, residuals: "Residuals", scale: ByNode) -> ByNode:
        """The standard deviation of each node's noise over the fitted `scale`, which is in the user's units."""
