"""Which earlier values of which channel a node's errors still follow: a scan of all pairs and delays."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, starmap
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex64, Float, Float32, Int
from scipy import fft
from scipy.special import ndtri

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.events import deviance_share
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._thresholds import THRESHOLDS

FIRST_LATE = 4  # the prior on shapes has sharp responses for the lags before it
_FARTHEST, _NEAREST, _SUMS = 1000, 48, 4_000_000  # the horizon's limits, and the pairs × lags that it may take
MOST_PAIRS = 2000**2  # beyond, the scan would take longer than the fit if it went past the model's lags
_SUMS_AT_ONCE, _FEWEST_AT_ONCE = 300_000, 4  # so few stay in the cache; the second counts nodes
_VALUES_AT_ONCE = 2**15  # of the sources, likewise
_MOST_VALUES, _AMPLE_ROWS = 4_000_000, 5000  # of a record with more of both, only so much is scanned, to save memory
_SEGMENTS = 5  # that a record may have before they grow to twice the horizon
_CANDIDATES = 8  # for each node, as many as a shortlist holds
WHITENING_LAGS, _MEMORY_LAGS = 3, 10
_NEIGHBOURS = -5, -4, -3, 3, 4, 5  # delays whose products show how large those at one delay are by chance
_RISING, _RISING_SHARE = 2.0, 0.2  # standard errors, and of the peak; above both, a response has begun

Series = Float[np.ndarray, " row"]
Rows = Float[np.ndarray, "row column"]
Spectra = Complex64[np.ndarray, "frequency segment column"]
Sources = Int[np.ndarray, " source"]
Block = tuple[Int[np.ndarray, " target"], Sources, Spectra | None]  # None leaves the sources' spectra to be made
Each = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]  # `map`, perhaps on threads


class Dependence(NamedTuple):
    target: int
    source: int
    onset: int  # the lag at which it begins
    peak: int
    z: float  # in standard errors
    correlation: float


@dataclass(frozen=True, eq=False)
class DelayScan:
    """Each source is tried as it is, which shows a weak link best, and whitened, which shows where it begins."""

    dataset: Dataset
    scores: Float[np.ndarray, "row node"]  # the errors of the experiments end to end; zero where they do not count
    lags: int  # of the model
    prior: StructurePrior  # forbidden links are not looked for
    each: Each = field(default=map, kw_only=True)

    @cached_property
    def found(self) -> list[Dependence]:
        """At most one for each pair, the clearest first."""
        if self._horizon < FIRST_LATE:
            return []
        examined = self.each(lambda block: list(starmap(self._examined, self._candidates(*block))), [*self._blocks()])
        return sorted(filter(None, chain(*examined)), key=lambda late: -late.z)

    def early(self, target: int, source: int) -> float:
        """The clearest dependence before `FIRST_LATE`, in standard errors."""
        versions = self._versions(np.array([source])).T
        return max(self._z(target, series, lag) for series in versions for lag in range(1, FIRST_LATE))

    @cached_property
    def _pairs(self) -> int:
        return self.scores.shape[1] * len(self.dataset.channels)

    @cached_property
    def _samples(self) -> list[int]:
        """Of the experiments, as far as they are scanned."""
        ends = np.minimum(np.cumsum(self.dataset.samples), max(_MOST_VALUES // len(self.dataset.channels), _AMPLE_ROWS))
        return np.diff(np.unique(ends), prepend=0).tolist()

    @cached_property
    def _horizon(self) -> int:
        affordable = int(np.clip(_SUMS / self._pairs, _NEAREST, _FARTHEST)) * (self._pairs <= MOST_PAIRS)
        return max(self.lags, min(affordable, max(self._samples) // 2))

    @property
    def _segment_size(self) -> int:
        """A shorter one makes each pair's transform cheaper, and the sum over the segments dearer."""
        return fft.next_fast_len(self._horizon + min(self._horizon, sum(self._samples) // _SEGMENTS + 1), real=True)

    @property
    def _version_count(self) -> int:
        """A large network makes do with the whitened one."""
        return 1 + (self._pairs * _NEAREST <= _SUMS)

    @cached_property
    def _limits(self) -> Float[np.ndarray, " lag"]:
        """For the lags from 0. Each has a share of the false alarms that falls as one over the lag."""
        shares = 1 / np.arange(FIRST_LATE, self._horizon + 1)
        tests = 2 * self._version_count * self._pairs * shares.sum()
        return np.append(np.full(FIRST_LATE, np.inf), -ndtri(THRESHOLDS.late_response_alarms * shares / tests))

    @cached_property
    def _ages(self) -> np.ndarray:
        """How many samples of its experiment lie before each row."""
        return np.concatenate([np.arange(samples) for samples in self._samples])

    @cached_property
    def _segments(self) -> Int[np.ndarray, "segment place"]:
        """Rows for overlap-save: each segment begins with the horizon's samples of its past. −1 stands for a zero."""
        size, parts = self._segment_size, []
        for samples, end in zip(self._samples, np.cumsum(self._samples), strict=True):
            ages = np.arange(0, samples, size - self._horizon)[:, None] + np.arange(size) - self._horizon
            parts.append(np.where((ages >= 0) & (ages < samples), ages + (end - samples), -1).astype(np.int32))
        return np.vstack(parts)

    @cached_property
    def _errors(self) -> Rows:
        """Centred again, since clipping shifts the mean of skewed errors."""
        scores = self.scores[: len(self._ages)]
        return scores - (scores != 0) * (scores.sum(axis=0) / np.maximum(np.count_nonzero(scores, axis=0), 1))

    @cached_property
    def _sds(self) -> Float[np.ndarray, "lag node"]:
        """Of a sum of products with an independent white source."""
        by_age = np.zeros((max(self._horizon + 1, *self._samples), self.scores.shape[1]))
        for errors in np.split(self._errors, np.cumsum(self._samples)[:-1]):
            by_age[: len(errors)] += errors**2
        variances = by_age[::-1].cumsum(axis=0)[::-1][: self._horizon + 1]
        return np.sqrt(np.where(variances > 0, variances, np.inf))

    def _series(self, sources: Sources) -> Rows:
        scanned = zip(self.dataset.experiments, self._samples, strict=False)
        return np.vstack([series[:samples, sources] for series, samples in scanned])

    def _versions(self, sources: Sources) -> Rows:
        """Of unit variance, with each source's side by side."""
        plain = self._series(sources)
        versions = np.stack([_whitened(plain, self._ages).T, plain.T][: self._version_count], axis=1)
        versions /= np.maximum(versions.std(axis=2, keepdims=True), 1e-6)
        return versions.reshape(-1, len(plain)).T

    def _blocks(self) -> Iterator[Block]:
        """The pairs to look at."""
        nodes, sources = np.arange(self.scores.shape[1]), np.arange(len(self.dataset.channels))
        parts = self.each(self._source_spectra, _split(sources, max(_VALUES_AT_ONCE // len(self._ages), 1)))
        spectra = np.concatenate(list(parts), axis=2)
        step = max(_FEWEST_AT_ONCE, _SUMS_AT_ONCE // (self._horizon * spectra.shape[2]))
        return ((targets, sources, spectra) for targets in _split(nodes, step))

    def _candidates(
        self, targets: Int[np.ndarray, " target"], sources: Sources, spectra: Spectra | None
    ) -> Iterator[tuple[int, int, Float32[np.ndarray, "lag version"]]]:
        """The pairs whose plain correlations pass the limit, with these in standard errors."""
        errors = self._spectra(self._errors[:, targets], with_past=False).swapaxes(1, 2)
        spectra = self._source_spectra(sources) if spectra is None else spectra
        z = fft.irfft(errors @ spectra, self._segment_size, axis=0, overwrite_x=True)[: self._horizon + 1]
        late, sds = z[FIRST_LATE:], self._sds[:, targets].astype(np.float32)
        lowest_limits = np.min(self._limits[:, None] * sds, axis=0)
        for place in np.flatnonzero(
            np.maximum(late.max(axis=0), -late.min(axis=0)).max(axis=1) > lowest_limits
        ).tolist():
            standard = (z[:, place] / sds[:, place, None]).reshape(len(z), len(sources), -1)
            excess = (np.abs(standard) - self._limits.astype(np.float32)[:, None, None]).max(axis=0).max(axis=1)
            excess *= self.prior.row(targets[place])[sources] > -np.inf
            for best in np.argsort(-excess)[: min(_CANDIDATES, np.sum(excess > 0))].tolist():
                yield int(targets[place]), int(sources[best]), standard[:, best]

    def _source_spectra(self, sources: Sources) -> Spectra:
        spectra = self._spectra(self._versions(sources), with_past=True)
        return np.conjugate(spectra, out=spectra)

    def _spectra(self, rows: Rows, with_past: bool) -> Spectra:
        single = np.zeros((len(rows) + 1, rows.shape[1]), np.float32)
        single[:-1] = rows
        stacked = single.take(self._segments.T, axis=0)
        if not with_past:
            stacked[: self._horizon] = 0
        return fft.rfft(stacked, axis=0)

    def _examined(self, target: int, source: int, z: Float32[np.ndarray, "lag version"]) -> Dependence | None:
        """None if outliers, shared bursts or the memory of both series explain it."""
        limits = self._limits
        lags = (np.abs(z) - limits[:, None]).argmax(axis=0)
        versions = self._versions(np.array([source])).T
        robust = [self._z(target, series, lag) for series, lag in zip(versions, lags, strict=True)]
        if np.all(robust <= limits[lags]):
            return None
        passing = np.flatnonzero((np.abs(z) > limits[:, None]).any(axis=1))
        onset = peak = int(passing[np.abs(z[passing].sum(axis=1)).argmax()])
        while onset > 1 and abs(z[onset - 1, 0]) > max(_RISING, _RISING_SHARE * abs(z[peak, 0])):
            onset -= 1
        rows = np.count_nonzero(self._errors[self._ages >= peak, target])
        return Dependence(target, source, onset, peak, max(robust), float(np.abs(z[peak]).max() / np.sqrt(rows)))

    def _z(self, target: int, series: Series, lag: int) -> float:
        """A sum of a few large products counts as a count would (Bennett), and memory widens its error (Bartlett)."""
        errors = self._errors[:, target]

        def products(delay: int) -> Series:
            return (errors * (self._ages >= delay))[delay:] * series[: max(len(series) - delay, 0)]

        nearby = np.quantile([np.sum(products(lag + step) ** 2) for step in _NEIGHBOURS if lag + step > 0], 0.25)
        variance, terms = max(float(nearby), np.sum(errors[self._ages >= lag] ** 2), 1e-12), products(lag)
        share = deviance_share(np.sum(terms**2) / variance - 1)
        memory = 1 + 2 * _autocorrelations(errors) @ _autocorrelations(series)
        return float(abs(terms.sum()) * np.sqrt(share / variance / max(memory, 1)))


def _split(numbers: np.ndarray, size: int) -> list[np.ndarray]:
    return np.split(numbers, range(size, len(numbers), size))


def _autocorrelations(series: Series) -> Float[np.ndarray, " lag"]:
    return np.array([series[lag:] @ series[:-lag] for lag in range(1, _MEMORY_LAGS + 1)]) / max(series @ series, 1e-12)


def _whitened(series: Rows, ages: np.ndarray) -> Rows:
    """What a short autoregression leaves of each column, by Burg's recursion."""
    forward, backward = series, series
    for lag in range(1, WHITENING_LAGS + 1):
        known = (ages >= lag)[:, None]
        forward, backward = forward * known, np.roll(backward, 1, axis=0) * known
        energy = np.einsum("tc,tc->c", forward, forward) + np.einsum("tc,tc->c", backward, backward)
        reflection = 2 * np.einsum("tc,tc->c", forward, backward) / np.maximum(energy, 1e-12)
        forward, backward = forward - reflection * backward, backward - reflection * forward
    return forward
