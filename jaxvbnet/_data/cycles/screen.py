"""A quick look at every frequency: the peaks of the periodogram over its local level, pooled over the channels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft, ndimage

from jaxvbnet._data.cycles.evidence import redundancy
from jaxvbnet._data.cycles.regression import Segment
from jaxvbnet._data.gaps import Series
from jaxvbnet._thresholds import THRESHOLDS
from jaxvbnet._types import Leaf

Spectrum = Complex[np.ndarray, "channel frequency"]  # with two points or a little more to a Fourier frequency

SMOOTHED = 7**2  # points
_BESIDE = 2 * np.delete(np.arange(-13, 14), [12, 13, 14])  # points, outside a line's main lobe
_BLOCK = 2**17  # values at a time, to stay in the cache
GAIN = 10.0  # of a line's ordinate, for a rough Bayes factor
_RESCORED = 2  # times as many peaks as are wanted


class Periodogram(NamedTuple):
    spectrum: Complex[Leaf, "channel frequency"]
    in_many: Float[Leaf, " frequency"]  # the log Bayes factor of a line that half the channels have
    in_one: Float[Leaf, " frequency"]  # the largest of a single channel


Transform = Callable[[Series, int], Periodogram]


def periodogram(series: Series, length: int) -> Periodogram:
    """From transforms of that length."""

    def of_block(first: int) -> Periodogram:
        spectrum = fft.rfft(np.ascontiguousarray(series[:, first : first + size].T, np.float32), length)
        factors = _log_factors(spectrum)
        return Periodogram(spectrum, _in_half(factors).sum(axis=0), factors.max(axis=0))

    size = max(_BLOCK // length, 1)
    return joined(list(map(of_block, range(0, series.shape[1], size))))


def joined(blocks: list[Periodogram]) -> Periodogram:
    spectra, in_many, in_one = zip(*blocks, strict=True)
    return Periodogram(np.vstack(spectra), np.sum(in_many, axis=0, dtype=float), np.max(in_one, axis=0))


def peaks(
    segments: list[Segment], innovations: list[Series], nodes: int, count: int, transform: Transform = periodogram
) -> list[float]:
    """The frequencies that deserve a closer look, best first."""
    longest, finest = max(segment.span for segment in segments), min(segment.step for segment in segments)
    points = min(round(longest / finest), 4 * max(len(segment.times) for segment in segments))
    grid = np.arange(2 * THRESHOLDS.fewest_turns, points + 1) / (2 * longest)
    spectra, (in_many, in_one) = [], np.zeros((2, len(grid)))
    for segment, series in zip(segments, innovations, strict=True):
        length = 2 * fft.next_fast_len(len(series), real=True)
        found, frequencies = transform(series[:, :nodes], length), fft.rfftfreq(length, segment.step)
        spectra.append(found.spectrum)
        usable = grid * segment.span >= THRESHOLDS.fewest_turns
        in_many += usable * np.interp(grid, frequencies, found.in_many, right=0)
        in_one = np.maximum(in_one, usable * np.interp(grid, frequencies, found.in_one, right=0))
    least, channels = THRESHOLDS.screened_cycle + np.log(points / 2), nodes * len(segments)
    score = np.maximum(in_many, in_one - np.log(channels))
    tops = np.flatnonzero((score > least) & (score == ndimage.maximum_filter1d(score, 9)))
    best = grid[tops[np.argsort(-score[tops], kind="stable")[: _RESCORED * count]]].tolist()
    return [top for top in best if _rescored(segments, spectra, top) > least][:count]


def _log_factors(spectrum: Spectrum) -> Float[np.ndarray, "channel frequency"]:
    """The level is a geometric mean, which a line hardly raises."""
    power = spectrum.real**2 + spectrum.imag**2
    power[:, 0] = power[:, 2]  # the mean was taken out
    logs = np.log(power + (np.float32(1e-12) * power.mean(axis=1, keepdims=True) + np.float32(1e-30)))
    ratios = np.exp(logs - ndimage.uniform_filter1d(logs, SMOOTHED, mode="mirror") - np.float32(np.euler_gamma))
    return ratios * np.float32(1 - 1 / GAIN) - np.float32(np.log(GAIN))


def _in_half(factors: np.ndarray) -> np.ndarray:
    """The log Bayes factors if each channel has the line with a probability of a half."""
    return np.maximum(factors, 0) + np.log1p(np.exp(-np.abs(factors))) - np.float32(np.log(2))


def _rescored(segments: list[Segment], spectra: list[Spectrum], frequency: float) -> float:
    """Allowing for channels that say the same, and for the error of the level, which is a median."""
    in_many, in_one = 0.0, 0.0
    for segment, spectrum in zip(segments, spectra, strict=True):
        last = spectrum.shape[1] - 1
        if (centre := round(frequency * segment.step * 2 * last)) <= last:
            beside = spectrum[:, [point for point in (centre + _BESIDE).tolist() if 0 < point < last]].astype(complex)
            count, level = beside.shape[1], np.sort(np.abs(beside), axis=1)[:, beside.shape[1] // 2] ** 2 / np.log(2)
            ratios = np.abs(spectrum[:, centre]) ** 2 / (level + 1e-60) / count
            factors = (count + 1) * (np.log1p(ratios) - np.log1p(ratios / GAIN)) - np.log(GAIN)
            in_many += np.sum(_in_half(factors) / redundancy(beside))
            in_one = max(in_one, factors.max())
    return max(in_many, in_one - np.log(sum(map(len, spectra))))
