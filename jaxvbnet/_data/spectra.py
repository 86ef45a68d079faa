"""Cross-periodograms averaged in bands of frequency: all that the joint model needs from the data."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxvbnet._data.gaps import Series
from jaxvbnet._types import Leaf

_TAPERED = 0.1  # the share of an experiment that fades in and out
_FEW_BANDS, _MANY_BANDS, _LONG = 47, 95, 2000  # beyond so many samples, the error of wide bands would show
_LATE = 10  # and so it would with a later lag
_MANY_CHANNELS = 20  # with more, each band costs so much that half as many must do
_WARP = 1.3  # the edges of the bands grow as this power, since spectra change fastest at low frequencies
# Centred data have no power at frequency zero. Counting that a little keeps a fit from stalling at a unit root.
_ZERO_FREQUENCY = 0.25
_MOST_LAGS, _ROWS_A_COLUMN, _SAMPLES_A_LAG, _MOST_ROWS = 4, 5, 25, 20_000  # of the whitening filter
_FLOOR = 1e-6  # white noise that keeps the spectrum of a narrow-band input invertible


class BandSpectra(NamedTuple):
    omega: Float[Leaf, " band"]  # in radians a sample
    counts: Float[Leaf, " band"]  # of independent frequencies; zero for an empty band
    periodogram: Complex[Leaf, "band channel channel"]  # white noise of variance one has the identity


def band_spectra(experiments: Sequence[Series], last_lag: int = 0, nodes: int = 0) -> BandSpectra:
    """A filter whitens the channels first, and is undone at each band's middle. The first `nodes` are whitened jointly.

    Otherwise a steep spectrum would leak between bands, and false links could fit the mean of a band with a resonance.
    """
    bands = _FEW_BANDS if sum(map(len, experiments)) <= _LONG and last_lag <= _LATE else _MANY_BANDS
    bands //= 1 + (experiments[0].shape[1] > _MANY_CHANNELS)
    channels, whitening = experiments[0].shape[1], _whitening(experiments, nodes)
    counts, omegas = np.zeros((2, bands))
    sums = np.zeros((bands, channels, channels), complex)
    for series in (experiment for experiment in experiments if len(experiment) > len(whitening) + 1):
        white = reduce(np.add, map(np.matmul, _pasts(series, len(whitening)), whitening.mT))
        taper, half = _taper(len(white)), slice(1, (len(white) + 1) // 2)
        transform = np.fft.rfft((white - white.mean(axis=0)) * taper[:, None], axis=0)[half] / np.linalg.norm(taper)
        omega = 2 * np.pi * np.fft.rfftfreq(len(white))[half]
        weight = np.mean(taper**2) ** 2 / np.mean(taper**4)  # the taper makes neighbouring frequencies alike
        edges = np.searchsorted(omega, np.pi * np.linspace(0, 1, bands + 1) ** _WARP)
        for band, span in enumerate(map(slice, edges[:-1], edges[1:])):
            sums[band] += weight * transform[span].T @ transform[span].conj()
            counts[band] += weight * len(omega[span])
            omegas[band] += weight * omega[span].sum()
    divisor = np.where(counts > 0, counts, 1)
    omega = np.where(counts > 0, omegas / divisor, 1)
    colouring = np.linalg.inv(np.tensordot(np.exp(-1j * np.outer(omega, np.arange(len(whitening)))), whitening, 1))
    means = colouring @ (sums / divisor[:, None, None]) @ colouring.conj().mT
    periodogram = np.concatenate([np.zeros_like(sums[:1]), means]) + _FLOOR * np.eye(channels)
    return BandSpectra(np.append(0, omega), np.append(_ZERO_FREQUENCY, counts), periodogram)


def _whitening(experiments: Sequence[Series], nodes: int) -> Float[np.ndarray, "lag channel channel"]:
    """A short autoregression for the nodes, and one pole for all other channels, which may be pure sinusoids."""
    samples, channels = list(map(len, experiments)), experiments[0].shape[1]
    affordable = min(sum(samples) / (_ROWS_A_COLUMN * channels), np.median(samples) / _SAMPLES_A_LAG)
    lags = int(np.clip(affordable, 1, _MOST_LAGS if nodes else 1))
    whitening = np.zeros((lags + 1, channels, channels))
    whitening[0], whitening[1] = np.eye(channels), -_typical_pole(experiments) * np.eye(channels)
    if nodes:
        rows = np.vstack(
            [
                np.hstack(_pasts(experiment[:_MOST_ROWS], lags + 1))
                for experiment in experiments
                if len(experiment) > lags
            ]
        )
        products = rows[:, channels:].T @ rows / len(rows)
        weights = np.linalg.solve(products[:, channels:] + _FLOOR * np.eye(len(products)), products[:, :nodes])
        whitening[1:, :nodes] = -weights.reshape(lags, channels, nodes).mT
    return whitening


def _pasts(series: Series, count: int) -> list[Series]:
    """The series at lags 0, 1 and so on, without the first samples."""
    return [series[count - 1 - lag : len(series) - lag] for lag in range(count)]


def _typical_pole(experiments: Sequence[Series]) -> float:
    products = sum(np.einsum("tc,tc->c", series[1:], series[:-1]) for series in experiments)
    squares = sum(np.einsum("tc,tc->c", series, series) for series in experiments)
    return float(np.clip(np.median(products / np.maximum(squares, 1e-12)), 0, 0.98))


def _taper(samples: int) -> Float[np.ndarray, " sample"]:
    """Tukey's window."""
    from_the_end = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_the_end / (_TAPERED / 2 * samples), 1)) ** 2
