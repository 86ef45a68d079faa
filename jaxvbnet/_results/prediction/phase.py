"""The cycles in new data. Their shapes are known, but their phases may not be.

Times tell the phase, unless the values contradict them: a time column may start anew, and a period that was estimated
drifts out of step. Then, and without times, the phase is the one that fits the values so far.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float

from jaxvbnet._data.cycles.record import Cycles
from jaxvbnet._data.cycles.regression import groups
from jaxvbnet._data.gaps import Series
from jaxvbnet._data.timeline import Slots, is_dated, sample_times
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._thresholds import THRESHOLDS

Amplitudes = Complex[np.ndarray, "line channel"]

_SHIFTS = 16  # that are tried for each turn of the highest harmonic, before Newton's steps
_NEWTON_STEPS = 4
_BLOCK = 2**20  # values at a time


def running_cycles(
    posterior: Posterior, index: pd.Index, slots: Slots, values: Series, experiment: int | None, unpredicted: int
) -> Series:
    """At each sample from those before it. The first samples, which nothing predicts, share what they tell."""
    if posterior.cycles is None:
        return np.zeros_like(values)
    seen = np.minimum(np.maximum(np.arange(len(values)), unpredicted), len(values))
    return _Tracker.of(posterior, posterior.cycles, index, slots, experiment).course(values, seen, by_clock=False)


def settled_cycles(
    posterior: Posterior, index: pd.Index, slots: Slots, values: Series, experiment: int | None, simulated: bool = False
) -> Series:
    """With one phase, from all values. A simulation with no other clue begins where the recording began."""
    if posterior.cycles is None:
        return np.zeros_like(values)
    last = np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=0) + 1
    tracker = _Tracker.of(posterior, posterior.cycles, index, slots, experiment)
    return tracker.course(values, np.full(len(values), last), by_clock=simulated)


@dataclass(frozen=True, eq=False)
class _Tracker:
    cycles: Cycles
    amplitudes: Amplitudes
    phasors: Complex[np.ndarray, "sample line"]
    timed: bool

    @classmethod
    def of(
        cls, posterior: Posterior, cycles: Cycles, index: pd.Index, slots: Slots, experiment: int | None
    ) -> "_Tracker":
        weights = cycles.samples * (1 if experiment is None else cycles.experiment == experiment)
        longest, times = int(np.argmax(weights)), sample_times(index, slots)
        if not (timed := times is not None and cycles.timed and is_dated(index) == posterior.operating_point.dated):
            times = cycles.origin + cycles.starts[longest] + cycles.steps[longest] * np.arange(slots.max() + 1)
        return cls(cycles, _mean_shape(cycles, weights, longest), cycles.phasors(np.asarray(times)), timed)

    def course(self, values: Series, seen: np.ndarray, by_clock: bool) -> Series:
        """Each sample's phase rests on the first `seen` samples. Several cycles are fitted in turn, largest first."""
        by_clock, cycles = by_clock or self.timed, self.cycles
        members = [cycles.cycle == number for number in range(len(cycles.periods))]
        members.sort(key=lambda lines: -np.sum(np.abs(self.amplitudes[lines] * _precision_root(cycles)) ** 2))
        turned = self.phasors * by_clock
        for lines in members * (1 if len(members) == 1 else 3):
            rest = values - np.real(turned[:, ~lines] @ self.amplitudes[~lines])
            known, place = np.unique(seen, return_inverse=True)
            scores = self._log_likelihood(rest, lines)[known]
            size = max(_BLOCK // (_SHIFTS * scores.shape[1]), 1)
            blocks = np.split(scores, range(size, len(scores), size))
            factors = np.vstack([_phase_factors(block, cycles.harmonic[lines], by_clock) for block in blocks])
            turned[:, lines] = self.phasors[:, lines] * factors[place]
        return np.real(turned @ self.amplitudes)

    def _log_likelihood(self, values: Series, lines: np.ndarray) -> Complex[np.ndarray, "sample+1 order"]:
        """Row `t` holds the `c` of `Re Σ c[m] · exp(i m shift)`, the log likelihood of the first `t` samples."""
        from scipy.signal import lfilter  # slow to import, and seldom needed

        cycles, harmonics, root = self.cycles, self.cycles.harmonic[lines], _precision_root(self.cycles)
        terms = np.zeros((len(values) + 1, 2 * harmonics.max() + 1), complex)
        for group in groups(np.isnan(values), cycles.persistence):
            level = group.whitened(np.ones((len(values), 1)))
            data = _without_level(group.whitened(values[:, group.channels] * root[group.channels]), level)
            waves = _without_level(group.whitened(self.phasors[:, lines]), level)
            shape = self.amplitudes[lines][:, group.channels] * root[group.channels]
            weighted = np.zeros((len(data), terms.shape[1]), complex)
            weighted[:, harmonics] = waves * (data @ shape.T)
            for k, wave, plain, conjugate in zip(
                harmonics, waves.T, shape @ shape.T, shape @ shape.conj().T, strict=True
            ):
                weighted[:, k + harmonics] -= wave[:, None] * waves * plain / 4
                lower = k > harmonics
                weighted[:, k - harmonics[lower]] -= (wave[:, None] * waves.conj() * conjugate / 2)[:, lower]
            terms[group.rows + 1] += weighted
        # A period is only good for about as long as the record that it came from, so older samples fade.
        return lfilter([1], [1, 1 / cycles.samples.max() - 1], terms, axis=0)


def _precision_root(cycles: Cycles) -> Float[np.ndarray, " channel"]:
    noise = np.maximum(cycles.noise_sd, 1e-6 * np.abs(cycles.amplitudes).max(axis=(0, 1)))
    return 1 / np.where(noise > 0, noise, np.inf)


def _without_level(values: np.ndarray, level: Float[np.ndarray, "row 1"]) -> np.ndarray:
    """Recursive residuals: each row less what the earlier ones predict, so that an unknown level drops out."""
    squares, rest = np.cumsum(level**2, axis=0), np.zeros_like(values)
    estimates = np.cumsum(level * values, axis=0) / squares
    rest[1:] = (values[1:] - level[1:] * estimates[:-1]) * np.sqrt(squares[:-1] / squares[1:])
    return rest


def _phase_factors(
    scores: Complex[np.ndarray, "row order"], harmonics: np.ndarray, by_clock: bool
) -> Complex[np.ndarray, "row line"]:
    """The posterior mean of `exp(i · harmonic · shift)`, which fades a cycle whose phase is in doubt."""
    orders = np.arange(scores.shape[1])
    shifts = np.linspace(0, 2 * np.pi, 2 * _SHIFTS * harmonics.max(), endpoint=False)
    waves = np.exp(1j * np.outer(orders, shifts))
    on_grid = np.real(scores @ waves)
    best = shifts[on_grid.argmax(axis=1)]
    for _ in range(_NEWTON_STEPS):
        turned = scores * np.exp(1j * np.outer(best, orders))
        best += np.clip(-(turned.imag @ orders) / np.maximum(turned.real @ orders**2, 1e-12), -shifts[1], shifts[1])
    weights = np.exp(on_grid - on_grid.max(axis=1, keepdims=True))
    factors = weights @ waves[harmonics].T / weights.sum(axis=1, keepdims=True)
    sharp = weights.sum(axis=1) < 3  # narrower than the grid resolves
    factors[sharp] = np.exp(1j * np.outer(best[sharp], harmonics))
    if by_clock:
        factors[turned.real.sum(axis=1) - on_grid[:, 0] < THRESHOLDS.contradicted_phase] = 1
    return factors


def _mean_shape(cycles: Cycles, weights: np.ndarray, longest: int) -> Amplitudes:
    """Over the segments that saw each line, once they are in phase with the longest."""
    amplitudes = cycles.amplitudes
    matches = np.sum(amplitudes * amplitudes[longest].conj() * _precision_root(cycles) ** 2, axis=2)
    for number in range(len(cycles.periods)):
        harmonics = cycles.harmonic[lines := cycles.cycle == number]
        waves = np.exp(1j * np.outer(harmonics, np.linspace(0, 2 * np.pi, 2**12, endpoint=False)))
        amplitudes[:, lines] *= waves.T[np.real(matches[:, lines] @ waves).argmax(axis=1), :, None]
    counts = weights[:, None, None] * (amplitudes != 0)
    return np.sum(counts * amplitudes, axis=0) / np.maximum(counts.sum(axis=0), 1)
