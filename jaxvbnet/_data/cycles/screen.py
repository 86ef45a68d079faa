"""A quick look at every frequency: the peaks of the periodogram over its local level, pooled over the channels."""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft, ndimage

from jaxvbnet._data.cycles.evidence import redundancy
from jaxvbnet._data.cycles.regression import Segment
from jaxvbnet._data.gaps import Series
from jaxvbnet._thresholds import THRESHOLDS

Spectrum = Complex[np.ndarray, "channel frequency"]  # with two points or a little more to a Fourier frequency

_SMOOTHED = 49  # points
_BESIDE = 2 * np.delete(np.arange(-13, 14), [12, 13, 14])  # points, outside a line's main lobe
_BLOCK = 2**17  # values at a time, to stay in the cache
_GAIN = 10.0  # of a line's ordinate, for a rough Bayes factor
_RESCORED = 2  # times as many peaks as are wanted


def peaks(segments: list[Segment], innovations: list[Series], nodes: int, count: int) -> list[float]:
    """The frequencies that deserve a closer look, best first."""
    longest, finest = max(own.span for own in segments), min(own.step for own in segments)
    points = min(round(longest / finest), 4 * max(len(own.times) for own in segments))
    grid = np.arange(2 * THRESHOLDS.fewest_turns, points + 1) / (2 * longest)
    spectra, (in_many, in_one) = [], np.zeros((2, len(grid)))
    for segment, series in zip(segments, innovations, strict=True):
        length = 2 * fft.next_fast_len(len(series), real=True)
        spectra.append(spectrum := fft.rfft(np.ascontiguousarray(series[:, :nodes].T, np.float32), length))
        own, size = fft.rfftfreq(length, segment.step), max(_BLOCK // length, 1)
        usable = grid * segment.span >= THRESHOLDS.fewest_turns
        for first in range(0, nodes, size):
            factors = _log_factors(spectrum[first : first + size])
            in_many += usable * np.interp(grid, own, _in_half(factors).sum(axis=0), right=0)
            in_one = np.maximum(in_one, usable * np.interp(grid, own, factors.max(axis=0), right=0))
    least, channels = THRESHOLDS.screened_cycle + np.log(points / 2), nodes * len(segments)
    score = np.maximum(in_many, in_one - np.log(channels))
    tops = np.flatnonzero((score > least) & (score == ndimage.maximum_filter1d(score, 9)))
    found = grid[tops[np.argsort(-score[tops], kind="stable")[: _RESCORED * count]]].tolist()
    return [top for top in found if _rescored(segments, spectra, top) > least][:count]


def _log_factors(spectrum: Spectrum) -> Float[np.ndarray, "channel frequency"]:
    """The level is a geometric mean, which a line hardly raises."""
    power = spectrum.real**2 + spectrum.imag**2
    power[:, 0] = power[:, 2]  # the mean was taken out
    logs = np.log(power + (np.float32(1e-12) * power.mean(axis=1, keepdims=True) + np.float32(1e-30)))
    ratios = np.exp(logs - ndimage.uniform_filter1d(logs, _SMOOTHED, mode="mirror") - np.float32(np.euler_gamma))
    return ratios * np.float32(1 - 1 / _GAIN) - np.float32(np.log(_GAIN))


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
            factors = (count + 1) * (np.log1p(ratios) - np.log1p(ratios / _GAIN)) - np.log(_GAIN)
            in_many += np.sum(_in_half(factors) / redundancy(beside))
            in_one = max(in_one, factors.max())
    return max(in_many, in_one - np.log(sum(map(len, spectra))))
