"""Harmonic regression: sinusoids fitted to a segment by generalised least squares, under autoregressive noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jaxvbnet._data.gaps import Series

_PERSISTENCES = np.array([0, 0.6, 0.97])  # a few, so that channels share their regressors
_BORDERS = np.array([0.3, 0.85])
_COLLINEAR = 1e-4  # of the largest eigenvalue; gaps and the Nyquist frequency leave directions that no sample sees


@dataclass(frozen=True, eq=False)
class Group:
    """Channels that were measured in the same rows, and have the same persistence."""

    rows: Int[np.ndarray, " row"]
    channels: Int[np.ndarray, " member"]
    persistence: float

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """The innovations of the measured rows under a first-order autoregression, which is exact across gaps.

        Without gaps or persistence they are `values` itself, and no copy.
        """
        selected = values if len(self.rows) == len(values) else values[self.rows]
        if not self.persistence:
            return selected
        if selected is values:
            selected = np.zeros_like(values)
            np.multiply(values[:-1], -self.persistence, out=selected[1:])
            selected += values
        else:
            carried = self.persistence ** np.diff(self.rows)[:, None]
            selected[1:] = (selected[1:] - carried * selected[:-1]) * np.sqrt(
                (1 - self.persistence**2) / (1 - carried**2)
            )
        selected[0] *= np.sqrt(1 - self.persistence**2)
        return selected


def groups(missing: Bool[np.ndarray, "sample channel"], persistence: Float[np.ndarray, " channel"]) -> Iterator[Group]:
    """Of the channels that have any value."""
    complete = ~missing.any(axis=0)
    patterns: dict[bytes, list[int]] = {}
    for channel in np.flatnonzero(~complete & ~missing.all(axis=0)).tolist():
        patterns.setdefault(np.packbits(missing[:, channel]).tobytes(), []).append(channel)
    for alike in filter(len, [np.flatnonzero(complete), *map(np.array, patterns.values())]):
        rows, persistences = np.flatnonzero(~missing[:, alike[0]]), persistence[alike]
        yield from (Group(rows, alike[persistences == value], value) for value in sorted(set(persistences.tolist())))


def persistence_of(series: list[Series]) -> Float[np.ndarray, " channel"]:
    """Roughly the correlation of neighbouring samples, in centred series."""
    products = sum(np.einsum("tc,tc->c", experiment[1:], experiment[:-1]) for experiment in series)
    squares = sum(np.einsum("tc,tc->c", experiment, experiment) for experiment in series)
    return _PERSISTENCES[np.searchsorted(_BORDERS, products / np.maximum(squares, 1e-300))]


@dataclass(frozen=True, eq=False)
class Segment:
    """An experiment, or its part between two long pauses, in standard units."""

    experiment: int
    rows: slice
    times: Float[np.ndarray, " sample"]  # from the origin
    values: Series
    missing: Bool[np.ndarray, "sample channel"]
    persistence: Float[np.ndarray, " channel"]
    step: float  # the mean time between samples

    @property
    def span(self) -> float:
        return self.step * len(self.times)

    @cached_property
    def counts(self) -> Int[np.ndarray, " channel"]:
        return len(self.times) - np.count_nonzero(self.missing, axis=0)

    @cached_property
    def whitened(self) -> list[tuple[Group, Series]]:
        found = groups(self.missing, self.persistence)
        return [(group, group.whitened(self.values[:, group.channels])) for group in found]

    def rest(self, frequencies: Float[np.ndarray, " line"], amplitudes: Complex[np.ndarray, "line channel"]) -> Series:
        """Centred, and zero where a value is missing."""
        phasors = np.exp(2j * np.pi * np.outer(self.times, frequencies))
        rest = self.values - phasors.real @ amplitudes.real + phasors.imag @ amplitudes.imag
        rest[self.missing] = 0
        rest -= rest.sum(axis=0) / np.maximum(self.counts, 1)
        rest[self.missing] = 0
        return rest


@dataclass(frozen=True, eq=False)
class HarmonicFit:
    amplitudes: Complex[np.ndarray, "line channel"]
    power: Float[np.ndarray, "line channel"]  # half the squares that each line explains, as in a periodogram
    innovations: Series  # of what is left; zero where a value is missing


def regress(segment: Segment, frequencies: Float[np.ndarray, " line"], drift: bool = False) -> HarmonicFit:
    """With `drift`, as many lines follow whose amplitudes grow by one over the segment's span, from its middle."""
    phasors = np.exp(2j * np.pi * np.outer(segment.times, frequencies))
    ramp = ((segment.times - segment.times.mean()) / segment.span)[:, None]
    phasors = np.hstack([phasors, phasors * ramp]) if drift else phasors
    lines, channels = phasors.shape[1], segment.values.shape[1]
    columns = np.hstack([phasors.view(float), np.ones_like(ramp)])  # each line's cosine and sine, then the level
    coefficients, power = np.zeros((lines, 2, channels)), np.zeros((lines, channels))
    innovations, each = np.zeros_like(segment.values), np.arange(lines)
    for group, values in segment.whitened:
        design = group.whitened(columns)
        inverse = _inverse(design.T @ design)
        solution = inverse @ (design.T @ values)
        rest = values - (solution.T @ design.T).T  # by columns, like the values
        complete = len(group.rows) == len(ramp)
        innovations[slice(None) if complete else group.rows[:, None], group.channels] = rest
        if lines:
            coefficients[:, :, group.channels] = pairs = solution[:-1].reshape(lines, 2, -1)
            blocks = inverse[:-1, :-1].reshape(lines, 2, lines, 2)[each, :, each]
            blocks = blocks + (1e-9 * blocks.trace(axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(2)
            power[:, group.channels] = np.sum(pairs * (np.linalg.inv(blocks) @ pairs), axis=1) / 2
    return HarmonicFit(coefficients[:, 0] - 1j * coefficients[:, 1], power, innovations)


def _inverse(gram: Float[np.ndarray, "column column"]) -> Float[np.ndarray, "column column"]:
    """A pseudo-inverse. A line's two columns share their scale, since one of them may vanish."""
    squares = gram.diagonal().copy()
    squares[:-1] = np.repeat(squares[:-1].reshape(-1, 2).mean(axis=1), 2)
    variances, axes = np.linalg.eigh(gram / np.outer(scale := np.sqrt(np.maximum(squares, 1e-300)), scale))
    seen = variances > _COLLINEAR * variances[-1]
    axes = axes[:, seen] / scale[:, None]
    return axes / variances[seen] @ axes.T
