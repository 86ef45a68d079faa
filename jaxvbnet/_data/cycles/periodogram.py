"""The screen for cycles, for a block of channels."""

import math
from functools import reduce

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._data.cycles.screen import GAIN, SMOOTHED, Periodogram

_STEP = math.isqrt(SMOOTHED)  # the moving average is two in a row, of so many terms


def periodogram(series: Float[Array, "sample channel"]) -> Periodogram:
    """The series are padded to half the length of the transform."""
    spectrum = jnp.fft.rfft(series.T, 2 * len(series))
    power = spectrum.real**2 + spectrum.imag**2
    power = power.at[:, 0].set(power[:, 2])
    logs = jnp.log(power + (1e-12 * power.mean(axis=1, keepdims=True) + 1e-30))
    level = jnp.pad(logs, [(0, 0), (SMOOTHED // 2, SMOOTHED // 2)], mode="reflect")
    for stride in (1, _STEP):
        level, count = lax.optimization_barrier(level), level.shape[1] - stride * (_STEP - 1)
        level = reduce(jnp.add, (level[:, stride * term :][:, :count] for term in range(_STEP))) / _STEP
    factors = jnp.exp(logs - level - jnp.euler_gamma) * (1 - 1 / GAIN) - math.log(GAIN)
    in_half = jnp.maximum(factors, 0) + jnp.log(1 + jnp.exp(-jnp.abs(factors))) - math.log(2)
    return Periodogram(spectrum, jnp.ones(len(factors), factors.dtype) @ in_half, reduce(jnp.maximum, factors))
