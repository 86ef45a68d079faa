"""The cycles of a dataset, as sums of sinusoids."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float, Int

SOURCES = "data", "calendar", "given"
FROM_DATA, FROM_CALENDAR, GIVEN = range(3)


@dataclass(frozen=True, eq=False)
class Cycles:
    """Together they add `Re Σ amplitude · exp(2πi · frequency · (time − origin))` to each channel.

    A line is one harmonic of one cycle. A segment is an experiment, or its part between two long pauses.
    """

    periods: Float[np.ndarray, " cycle"]  # in the unit of the time step
    sources: Int[np.ndarray, " cycle"]  # where each period comes from, as a place in SOURCES
    log_odds: Float[np.ndarray, " cycle"]
    cycle: Int[np.ndarray, " line"]
    harmonic: Int[np.ndarray, " line"]
    cosines: Float[np.ndarray, "segment line channel"]  # in the user's units
    sines: Float[np.ndarray, "segment line channel"]
    experiment: Int[np.ndarray, " segment"]
    starts: Float[np.ndarray, " segment"]  # the time of the first sample, from the origin
    steps: Float[np.ndarray, " segment"]  # the mean time between samples
    samples: Int[np.ndarray, " segment"]
    persistence: Float[np.ndarray, " channel"]  # the rest of each channel is roughly this autoregression,
    noise_sd: Float[np.ndarray, " channel"]  # with this noise
    origin: float
    timed: bool  # whether the data had times; if not, each experiment began at zero

    @property
    def frequencies(self) -> Float[np.ndarray, " line"]:
        return self.harmonic / self.periods[self.cycle]

    @property
    def amplitudes(self) -> Complex[np.ndarray, "segment line channel"]:
        return self.cosines - 1j * self.sines

    def phasors(self, times: Float[np.ndarray, " sample"]) -> Complex[np.ndarray, "sample line"]:
        return np.exp(2j * np.pi * np.outer(times - self.origin, self.frequencies))

    def values(self, segment: int, times: Float[np.ndarray, " sample"]) -> Float[np.ndarray, "sample channel"]:
        phasors = self.phasors(times)
        return phasors.real @ self.cosines[segment] + phasors.imag @ self.sines[segment]

    def is_consistent(self, channels: int) -> bool:
        """For what was read from a file."""
        segments, lines, count = len(self.experiment), len(self.cycle), len(self.periods)
        return (
            self.cosines.shape == self.sines.shape == (segments, lines, channels)
            and self.starts.shape == self.steps.shape == self.samples.shape == (segments,)
            and self.persistence.shape == self.noise_sd.shape == (channels,)
            and self.sources.shape == self.log_odds.shape == (count,)
            and self.harmonic.shape == (lines,)
            and set(self.cycle.tolist()) == set(range(count))
            and bool(np.all(self.periods > 0) and np.all(self.harmonic > 0))
        )
