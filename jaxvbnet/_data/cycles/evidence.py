"""Bayes factors for spectral lines, from Whittle's likelihood of the periodogram around each.

Near the line, a channel's spectrum is `level · (1 + height · shape)`. The shape is red, blue, or a resonance, and is
the same for all channels; the level and the height are a channel's own, and are integrated out. A line multiplies the
one ordinate at its frequency. A resonance, however sharp, also raises the ordinates beside it, and a line does not.
"""

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft

from jaxvbnet._data.cycles.regression import HarmonicFit, Segment

_OFFSETS = np.append(0, np.delete(np.arange(-16, 17), 16))  # in Fourier frequencies; the line's own comes first
_DECAYS = np.array([1.5, 4, 10, 25, 60])  # of a resonance: the time constants in the segment
_HEIGHTS = np.array([0, 3, 15, 100, 1e3, 1e5])
_GAINS = np.array([1, 2, 5, 15, 60, 400, 1e4, 1e7, 1e12])  # of the line's ordinate; the first two are no line
_SHARES = np.array([1e-4, 3e-3, 0.1, 0.5, 0.95])  # of the channels that have the line, or the shape
_HEIGHT_PRIOR = np.column_stack([1 - _SHARES, np.outer(_SHARES, np.full(len(_HEIGHTS) - 1, 1 / (len(_HEIGHTS) - 1)))])
_WITH_LINE = np.column_stack([1 - _SHARES, np.outer(_SHARES, [0, 0.3, 0.25, 0.2, 0.1, 0.05, 0.05, 0.05])])
# No shape is exact, and over many channels a slight misfit would add up to a line. So the ordinate may be a bit high.
_WITHOUT_LINE = np.pad([[1, 0], [0.5, 0.5], [0, 1]], [(0, 0), (0, len(_GAINS) - 2)])
_MISFIT_PRIOR = np.log([0.9, 0.07, 0.03])
_GAIN_PRIOR = np.vstack([_WITHOUT_LINE, _WITH_LINE])
_SHAPE_SHARES = [2, 4]  # fewer suffice for the background
_FEWEST_NEIGHBOURS = 4
_BLOCK = 512  # channels at a time


def _resonances() -> Float[np.ndarray, "decay offset"]:
    """The expected periodogram of a damped oscillation that noise drives."""
    z = _DECAYS[:, None] + 2j * np.pi * _OFFSETS
    expected = np.real(1 / z - (1 - np.exp(-z)) / z**2)
    return expected / expected[:, :1]


_RESONANCES = _resonances()


def log_bayes_factors(
    segments: list[Segment], fits: list[HarmonicFit], fitted: Float[np.ndarray, " line"], tested: int, nodes: int
) -> Float[np.ndarray, " tested"]:
    """For the first lines of a fit, pooled over the nodes and the segments."""
    totals = np.zeros((tested, len(_DECAYS) + 2, len(_SHAPE_SHARES), len(_GAIN_PRIOR)))
    for segment, fit in zip(segments, fits, strict=True):
        length, samples = 2 * fft.next_fast_len(len(segment.times), real=True), len(segment.times)
        spectrum = fft.rfft(np.ascontiguousarray(fit.innovations[:, :nodes].T), length)
        counts, turns = np.maximum(segment.counts[:nodes], 1), fitted * segment.span
        for line in range(tested):
            bins = np.rint((turns[line] + _OFFSETS) * length / samples).astype(int)
            # The regression took part of the noise near each of its lines, and near zero.
            left = 1 - np.sum(np.sinc(bins[:, None] * samples / length - np.append(turns, 0)) ** 2, axis=1)
            used = (bins > 0) & (bins < length // 2) & (left > 0.5) & (_OFFSETS != 0)
            if used.sum() < _FEWEST_NEIGHBOURS or not 1 - 1e-2 <= turns[line] <= (samples + 1) / 2:
                continue
            beside = spectrum[:, bins[used]] / np.sqrt(counts[:, None] * left[used])
            power = np.column_stack([fit.power[line, :nodes], beside.real**2 + beside.imag**2])
            live = (power.sum(axis=1) > 1e-24) & (counts > 2 * len(fitted) + _FEWEST_NEIGHBOURS)
            used[0], power = True, power[live] + 1e-20 * power[live, :1]
            weights = counts[live] / samples / redundancy(beside[live])
            shapes = _shapes(turns[line], used)
            for first in range(0, len(power), _BLOCK):
                block = slice(first, first + _BLOCK)
                totals[line] += _log_likelihoods(power[block], shapes) @ weights[block]
    # A slope can be anywhere. A resonance needs a pole at this angle and radius, and both are uniform a priori.
    samples = max(len(segment.times) for segment in segments)
    chances = np.minimum([2 * np.maximum(_DECAYS / np.pi, 1) / samples, _DECAYS / samples], 1)
    prior = np.append([0, 0], np.log(chances).sum(axis=0))
    evidence = np.logaddexp.reduce((totals + prior[:, None, None]).reshape(tested, -1, totals.shape[-1]), axis=1)
    possible = _SHARES * nodes * len(segments) >= 0.4
    without, with_line = np.split(evidence, [len(_WITHOUT_LINE)], axis=1)
    with_line = np.logaddexp.reduce(with_line[:, possible], axis=1) - np.log(possible.sum())
    return with_line - np.logaddexp.reduce(without + _MISFIT_PRIOR, axis=1)


def _shapes(turns: float, used: Bool[np.ndarray, " offset"]) -> Float[np.ndarray, "shape height ordinate"]:
    ratio = np.maximum(1 + _OFFSETS[used] / turns, 1e-3)
    return 1 + _HEIGHTS[:, None] * np.vstack([ratio**-2, ratio**2, _RESONANCES[:, used]])[:, None]


def _log_likelihoods(
    power: Float[np.ndarray, "channel ordinate"], shapes: Float[np.ndarray, "shape height ordinate"]
) -> Float[np.ndarray, "shape share hypothesis channel"]:
    """Up to a constant for each channel. The hypotheses are the rows of the gains' prior."""
    beside = (1 / shapes[..., 1:]) @ power[:, 1:].T
    centre = power[:, 0] / (shapes[..., 0, None] * _GAINS)[..., None]
    logs = -power.shape[1] * np.log(beside[:, :, None] + centre)
    logs -= (np.log(shapes).sum(axis=-1)[..., None] + np.log(_GAINS))[..., None]
    likelihoods = np.exp(np.maximum(logs - logs.max(axis=(0, 1, 2)), -600))
    by_gain = _HEIGHT_PRIOR[_SHAPE_SHARES] @ likelihoods.reshape(*shapes.shape[:2], -1)
    return np.log(_GAIN_PRIOR @ by_gain.reshape(len(shapes), len(_SHAPE_SHARES), len(_GAINS), -1))


def redundancy(beside: Complex[np.ndarray, "channel ordinate"]) -> Float[np.ndarray, " channel"]:
    """The sum of a channel's squared coherences, less their bias: how many channels say what this one says."""
    channels, ordinates = beside.shape
    unit = beside / np.maximum(np.linalg.norm(beside, axis=1, keepdims=True), 1e-300)
    coherences = np.sum((unit @ (unit.conj().T @ unit)) * unit.conj(), axis=1).real
    return np.maximum((coherences - channels / ordinates) / (1 - 1 / ordinates), 1)
