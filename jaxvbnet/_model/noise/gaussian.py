"""Gaussian noise of one variance, and a free offset for each experiment."""

from typing import ClassVar

import numpy as np

from jaxvbnet._model.noise.base import ByNode, ByRow, Noise
from jaxvbnet._model.residuals import Residuals


class Gaussian(Noise):
    name: ClassVar = "gaussian"
    description: ClassVar = "Gaussian noise"
    robust: ClassVar = False

    def is_indicated(self, residuals: Residuals) -> bool:
        return False

    def weights(self, residuals: Residuals, weights: ByRow) -> tuple[ByRow, ByNode]:
        return weights, np.full(weights.shape[1], np.inf)

    def sd_over_scale(self, residuals: Residuals, scale: ByNode) -> ByNode:
        return np.ones(len(scale))
