"""One link as a ratio of polynomials in the delay, for the posterior mean and for draws."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Complex, Float

Form = Literal["dsf", "predictor"]


@dataclass(frozen=True)
class Transfer:
    """`forward / (1 − feedback)`, where coefficient `k` multiplies `q^−k`. The first row is the estimate."""

    forward: Float[np.ndarray, "row lag"]
    feedback: Float[np.ndarray, "row lag"]  # zero at lag 0

    def impulse(self, samples: int) -> Float[np.ndarray, "row sample"]:
        """From the sample of the impulse on."""
        rows, lags = self.forward.shape
        response = np.zeros((rows, lags + max(samples, lags)))
        response[:, lags : 2 * lags] = self.forward
        for now in range(lags, lags + samples):
            response[:, now] += np.einsum("rk,rk->r", self.feedback[:, :0:-1], response[:, now - lags + 1 : now])
        return response[:, lags : lags + samples]

    def at(self, z: Complex[np.ndarray, " point"]) -> Complex[np.ndarray, "row point"]:
        powers = z ** -np.arange(0.0, self.forward.shape[1])[:, None]
        return self.forward @ powers / (1 - self.feedback @ powers)

    def phase(self, angles: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
        """The estimate's, without jumps of a turn, however far apart the angles lie."""
        everywhere = np.append(angles, np.linspace(1e-9, np.pi, 64 * self.forward.shape[1]))
        order = np.argsort(everywhere)
        values = Transfer(self.forward[:1], self.feedback[:1]).at(np.exp(1j * everywhere[order]))[0]
        phase = np.unwrap(np.angle(values))
        return (phase + 2 * np.pi * (phase[0] < -np.pi / 2))[np.argsort(order)[: len(angles)]]
