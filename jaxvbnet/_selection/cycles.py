"""From a dataset to one without its cycles, which it keeps a record of."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._data.cycles.inputs import driven
from jaxvbnet._data.cycles.large import periodogram_by_size
from jaxvbnet._data.cycles.periods import CALENDAR, GivenPeriod, lengths
from jaxvbnet._data.cycles.record import Cycles
from jaxvbnet._data.cycles.regression import Segment, persistence_of, regress
from jaxvbnet._data.cycles.search import CycleSearch, frequencies_of
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.timeline import LONGEST_GAP
from jaxvbnet._errors import named
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._thresholds import THRESHOLDS

Asked = bool | tuple[GivenPeriod, ...] | None

_ROUNDING = 1e-10  # of a channel's range


def take_out_cycles(
    recordings: Recordings, dataset: Dataset, asked: Asked, prepare: Callable[[Recordings], Dataset]
) -> tuple[Dataset, list[str]]:
    """With its warnings. What is left is prepared anew, so its scales, spikes and trends are its own.

    Without a cycle, the result is `dataset` itself.
    """
    cycles, shares = (None, None) if asked is False else _estimate(recordings, dataset, dataset, asked)
    if cycles is None:
        return dataset, ["no cycle was found; if you know its period, give it, as in cycles=[24]"] * (asked is True)
    rest = prepare(without_cycles(recordings, cycles))
    if not np.array_equal(rest.spikes, dataset.spikes):  # a cycle had hidden them, or had looked like them
        again = _estimate(recordings, dataset, rest, asked)
        if again[0] is not None:
            (cycles, shares), rest = again, prepare(without_cycles(recordings, again[0]))
    return replace(rest, cycles=cycles), _warnings(dataset, rest, shares)


def is_resonance(whole: Dataset, rest: Dataset, fit: Callable[[Dataset], NetworkFit]) -> bool:
    """Whether what looked like cycles is the network's answer to its inputs: only with them left in is a fit exact."""
    return bool(not fit(whole).residuals.testable.any() and fit(rest).residuals.testable.any())


def without_cycles(recordings: Recordings, cycles: Cycles) -> Recordings:
    """Of the recordings that the cycles were fitted to."""
    experiments = [series.copy() for series in recordings.experiments]
    for segment, (number, rows, times, _) in enumerate(_pieces(recordings)):
        experiments[number][rows] -= cycles.values(segment, times)
    for rest, series in zip(experiments, recordings.experiments, strict=True):
        left, whole = (np.fmax.reduce(values) - np.fmin.reduce(values) for values in (rest, series))
        flat = left < _ROUNDING * whole  # rounding error must not pass for a signal
        rest[:, flat] = np.fmax.reduce(rest[:, flat]) + 0 * rest[:, flat]
    return replace(recordings, experiments=tuple(experiments))


def _estimate(
    recordings: Recordings, dataset: Dataset, despiked: Dataset, asked: Asked
) -> tuple[Cycles, Float[np.ndarray, " channel"]] | tuple[None, None]:
    """The cycles, and the share of each channel's variance that they hold. `despiked` says which values are missing."""
    nodes, pieces = len(dataset.nodes), list(_pieces(recordings))
    if not pieces:
        return None, None
    origin, persistence, segments = float(pieces[0][2][0]), persistence_of(dataset.experiments), []
    for number, rows, times, step in pieces:
        values = dataset.experiments[number][rows]
        missing = _missing(dataset, number)[rows] | _missing(despiked, number)[rows]
        segments.append(Segment(number, rows, times - origin, values, missing, persistence, step))
    long = [segment for segment in segments if len(segment.times) >= THRESHOLDS.shortest_tested]
    if isinstance(asked, tuple):
        whole = CycleSearch(segments, nodes)
        search = whole.with_given(lengths(asked, dataset.dated, min(segment.step for segment in segments), whole.span))
    elif long:
        search = CycleSearch(long, nodes, transform=periodogram_by_size)
        search = search.with_found(list(CALENDAR.values()) * dataset.dated, lenient=bool(asked))
    else:
        return None, None
    if not search.cycles:
        return None, None

    found = sorted(search.cycles, key=lambda cycle: cycle.period)
    persistence, frequencies = search.segments[0].persistence, frequencies_of(found)
    cycle = np.repeat(np.arange(len(found)), [len(one.harmonics) for one in found])
    harmonic = np.concatenate([one.harmonics for one in found])
    samples = np.array([len(segment.times) for segment in segments])
    amplitudes, squares = np.zeros((len(segments), len(cycle), len(persistence)), complex), np.zeros(len(persistence))
    for of_segment, segment in zip(amplitudes, segments, strict=True):
        lines = _fitted_lines(segment, frequencies, harmonic)
        fit = regress(replace(segment, persistence=persistence), frequencies[lines])
        of_segment[lines] = fit.amplitudes
        squares += np.einsum("tc,tc->c", fit.innovations, fit.innovations)
    variances = np.tensordot(samples / samples.sum(), np.abs(amplitudes) ** 2 / 2, 1)
    shares = np.array([variances[cycle == number].sum(axis=0) for number in range(len(found))])
    kept = (driven(segments, shares[:, nodes:]).sum(axis=1) == 0) | isinstance(asked, tuple)
    if not kept.any():
        return None, None
    lines, found = kept[cycle], [one for one, keep in zip(found, kept, strict=True) if keep]
    amplitudes = amplitudes[:, lines] * dataset.scale
    cycles = Cycles(
        periods=np.array([one.period for one in found]),
        sources=np.array([one.source for one in found]),
        log_odds=np.array([one.log_odds for one in found]),
        cycle=(np.cumsum(kept) - 1)[cycle[lines]],
        harmonic=harmonic[lines],
        cosines=np.ascontiguousarray(amplitudes.real),
        sines=-amplitudes.imag,
        experiment=np.array([segment.experiment for segment in segments]),
        starts=np.array([segment.times[0] for segment in segments]),
        steps=np.array([segment.step for segment in segments]),
        samples=samples,
        persistence=persistence,
        noise_sd=np.sqrt(squares / np.maximum(sum(segment.counts for segment in segments), 1)) * dataset.scale,
        origin=origin,
        timed=all(times is not None for times in recordings.times),
    )
    return cycles, shares[kept].sum(axis=0)


def _fitted_lines(
    segment: Segment, frequencies: Float[np.ndarray, " line"], harmonic: np.ndarray
) -> Bool[np.ndarray, " line"]:
    """A short segment gets the lowest harmonics, with four samples for each, and none that it sees under half of."""
    lines = (frequencies * segment.span >= 0.5) & (frequencies * segment.step <= 0.5 + 0.25 / len(segment.times))
    order = np.argsort(harmonic, kind="stable")
    lines[order] &= np.cumsum(lines[order]) <= len(segment.times) // 4
    return lines


def _pieces(recordings: Recordings) -> Iterator[tuple[int, slice, Float[np.ndarray, " sample"], float]]:
    """The experiment, rows, times and step of each segment. No period is exact enough to bridge a long pause."""
    known = np.array([step for step in recordings.steps if np.isfinite(step)])
    usual = float(np.median(known)) if known.size else 1.0
    for number, (series, times) in enumerate(zip(recordings.experiments, recordings.times, strict=True)):
        times = usual * np.arange(len(series)) if times is None else times[-len(series) :]  # differences lose the first
        filled = np.flatnonzero(~np.isnan(series).all(axis=1))
        ends = [0, *(np.flatnonzero(np.diff(filled) > LONGEST_GAP) + 1).tolist(), len(filled)] if filled.size else []
        for first, last in pairwise(ends):
            stamps = times[rows := slice(filled[first], filled[last - 1] + 1)]
            yield number, rows, stamps, float(stamps[-1] - stamps[0]) / (len(stamps) - 1) if len(stamps) > 1 else usual


def _missing(dataset: Dataset, number: int) -> Bool[np.ndarray, "sample channel"]:
    return (
        dataset.known_gaps.missing[number] if dataset.known_gaps else np.zeros_like(dataset.experiments[number], bool)
    )


def _warnings(whole: Dataset, rest: Dataset, shares: Float[np.ndarray, " channel"] | None) -> list[str]:
    is_input = np.arange(len(whole.channels)) >= len(whole.nodes)
    emptied = (rest.scale == 0) & (whole.scale > 0) | is_input & (np.asarray(shares) > THRESHOLDS.periodic_input)
    message = (
        f"the cycles are nearly all of {named(whole.channels, emptied)}, so links from there cannot be told from the "
        "cycles, and may be missed; if that is what drives the nodes, use cycles=False (--no-cycles)"
    )
    return [message] * bool(emptied.any())
