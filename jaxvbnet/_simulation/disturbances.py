"""What is added to measurements without entering the dynamics. Each is in units of its channel's standard deviation."""

import numpy as np
from jaxtyping import Float

_SENSOR_DECIBELS = 3, 10
_HARMONICS = np.arange(1, 4)
_CYCLE_SIZES = 1, 2
_LEVEL_STEP = 0.03

Series = Float[np.ndarray, "sample node"]


def sensor_noise(samples: int, nodes: int, rng: np.random.Generator) -> Series:
    return 10 ** (-rng.uniform(*_SENSOR_DECIBELS, nodes) / 20) * rng.standard_normal((samples, nodes))


def cycles(samples: int, nodes: int, period: float, rng: np.random.Generator) -> Series:
    amplitudes = rng.uniform(0.5, 1, (nodes, len(_HARMONICS))) / _HARMONICS
    amplitudes *= rng.uniform(*_CYCLE_SIZES, (nodes, 1)) / np.sqrt(np.sum(amplitudes**2, axis=1, keepdims=True) / 2)
    phasors = amplitudes * np.exp(2j * np.pi * rng.random(amplitudes.shape))
    return (np.exp(2j * np.pi * np.outer(np.arange(samples), _HARMONICS) / period) @ phasors.T).real


def wandering_levels(samples: int, nodes: int, rng: np.random.Generator) -> Series:
    return _LEVEL_STEP * rng.standard_normal((samples, nodes)).cumsum(axis=0)
