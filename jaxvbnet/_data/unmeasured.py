"""Values that are no measurements. They leave exact traces in a continuous channel, and become gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import chdtri, ndtri

from jaxvbnet._data.gaps import Series
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._errors import first_few
from jaxvbnet._thresholds import THRESHOLDS

Column = Float[np.ndarray, " row"]  # the experiments end to end, with a NaN after each
Rows = Bool[np.ndarray, " row"]
Code = tuple[int, float]  # a node, and a value that stands for a gap

_FEWEST_VALUES = 20  # different ones; a channel with fewer is a state or a count
_BEYOND_CHANCE = 10  # times as often as the rounding of a channel explains
_CONTINUOUS = 0.8  # of its samples differ from the one before; in a coarser channel, a value may be frequent by chance
_RARE = 0.01  # of the samples; so few are taken for spikes if they do any harm
_SINGLE_ROUNDING = 4e-7  # of a value
_VALUES_AT_ONCE = 2**18
_LAGS = range(-3, 9)  # at which another channel may lead or answer
_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Trace:
    node: int
    rows: Rows
    what: str
    may_be_real: bool  # as the zero of a machine that is off, or a valve that sticks
    code: float | None = None  # the value, if it stands for a gap in new data too


@dataclass(frozen=True, eq=False)
class Unmeasured:
    """Of the nodes. Inputs are the user's own doing, and may well be held, limited or ramped."""

    traces: list[Trace] = field(default_factory=list)

    @classmethod
    def of(cls, recordings: Recordings) -> "Unmeasured":
        if not (nodes := _with_exact_values(recordings)).size:
            return cls()
        end = np.full((1, len(recordings.channels)), np.nan)
        values = np.vstack([part for series in recordings.experiments for part in (series, end)])
        traces = [trace for node in nodes.tolist() for trace in _traces(node, values[:, : len(recordings.nodes)])]
        traces = [trace for trace in traces if not (trace.may_be_real and _is_by_design(trace.rows, recordings))]
        if not any(trace.may_be_real for trace in traces):
            return cls(traces)
        for trace in traces:
            values[trace.rows, trace.node] = np.nan
        surprises = _surprises(values)
        power = np.abs(fft.fft(surprises, axis=0)) ** 2
        return cls([trace for trace in traces if not (trace.may_be_real and _is_felt(trace, surprises, power))])

    @property
    def codes(self) -> list[Code]:
        return [(trace.node, trace.code) for trace in self.traces if trace.code is not None]

    def as_gaps(self, recordings: Recordings) -> Recordings:
        if not self.traces:
            return recordings
        experiments, firsts = [series.copy() for series in recordings.experiments], _first_rows(recordings)
        for trace in self.traces:
            for series, start in zip(experiments, firsts, strict=True):
                series[trace.rows[start : start + len(series)], trace.node] = np.nan
        return replace(recordings, experiments=tuple(experiments))

    def remarks(self, recordings: Recordings) -> tuple[str, ...]:
        parts = [f"{recordings.nodes[trace.node]!r} {trace.what} in {trace.rows.sum()} rows" for trace in self.traces]
        return (f"No measurements, and taken as missing: {first_few(parts, _SHOWN, '; ')}",) if parts else ()


def without_codes(values: Series, codes: Sequence[Code]) -> Series:
    result = values.copy() if codes else values
    for node, code in codes:
        result[values[:, node] == code, node] = np.nan
    return result


def _first_rows(recordings: Recordings) -> Int[np.ndarray, " experiment"]:
    return np.cumsum([0, *(samples + 1 for samples in recordings.samples[:-1])])


def _is_by_design(rows: Rows, recordings: Recordings) -> bool:
    """Whether these are mostly the starts of several experiments from rest, or the whole of one, as in a knock-out."""
    firsts = _first_rows(recordings)
    is_whole = np.add.reduceat(rows, firsts, dtype=int) == recordings.samples
    return bool(is_whole.any() or rows[firsts].sum() > max(_stretches(rows) / 2, 1))


def _with_exact_values(recordings: Recordings) -> Int[np.ndarray, " node"]:
    """A quick pass, which a clean channel seldom fails: a repeat, a zero, a repeated extreme, or many straight rows."""
    nodes, found = len(recordings.nodes), []
    width = max(_VALUES_AT_ONCE // sum(recordings.samples), 1)
    for first in range(0, nodes, width):
        x = np.vstack([series[:, first : min(first + width, nodes)] for series in recordings.experiments])
        steps = np.diff(x, axis=0)
        bends = np.abs(np.diff(steps, axis=0))
        straight = bends <= 0.02 * np.nansum(bends, axis=0) / len(x)
        exact = (x == 0) | (x == np.fmin.reduce(x)) | (x == np.fmax.reduce(x))
        counts = exact.sum(axis=0) + np.sum(steps == 0, axis=0) + np.sum(straight[1:] & straight[:-1], axis=0)
        found.append((counts > _BEYOND_CHANCE) | (straight.mean(axis=0) > 0.1))
    return np.flatnonzero(np.concatenate(found))


def _traces(node: int, nodes: Float[np.ndarray, "row node"]) -> Iterator[Trace]:
    """Each kind is looked for in what the earlier ones have left."""
    if len(np.unique(x := nodes[:, node].copy())) <= _FEWEST_VALUES:
        return
    for trace in _repeated_values(node, nodes):
        yield trace
        x[trace.rows] = np.nan
    for at_limit in (x == np.fmin.reduce(x), x == np.fmax.reduce(x)):  # a real limit is no held value
        x[at_limit & (at_limit.sum() > _BEYOND_CHANCE)] = np.nan
    for find, what in [(_held, "is held"), (_interpolated, "is interpolated")]:
        if (rows := find(x)).any() and not _is_usual(rows, x):
            yield Trace(node, rows, what, may_be_real=True)
            x[rows] = np.nan


def _is_usual(rows: Rows, x: Column) -> bool:
    """Whether the channel spends much of its time in long stretches of unequal length, as a set point does."""
    intervals = np.diff(np.flatnonzero(~rows))
    on_a_clock = np.mean(intervals == max(np.median(intervals), 2)) > _CONTINUOUS
    most = max(THRESHOLDS.held_state * _stretches(rows), THRESHOLDS.share_at_floor * np.sum(~np.isnan(x)))
    return bool(rows.sum() > most and not on_a_clock)


def _stretches(rows: Rows) -> int:
    return int(np.count_nonzero(rows[1:] & ~rows[:-1]))


def _repeated_values(node: int, nodes: Float[np.ndarray, "row node"]) -> Iterator[Trace]:
    """Those that are far more frequent than their neighbours, but not the channel's usual state."""
    x = nodes[~np.isnan(nodes[:, node]), node]
    values, counts = np.unique(x, return_counts=True)
    neighbours = sliding_window_view(np.pad(counts, 2), 5)[:, [0, 1, 3, 4]].max(axis=1)
    frequent = values[counts > np.maximum(_BEYOND_CHANCE * neighbours, _RARE * len(x))]
    rest = x[~np.isin(x, frequent)]
    if not frequent.size or 2 * len(rest) < len(x):
        return
    (low, lower, upper, high), moves = np.quantile(rest, [0.1, 0.16, 0.84, 0.9]), np.mean(np.diff(rest) != 0)
    for value in frequent.tolist():
        rows, inside, sd = nodes[:, node] == value, rest.min() < value < rest.max(), (upper - lower) / 2
        first, last = (rest.min(), rest.max()) if value else (low, high)  # a zero among the rare values is no limit
        if not inside and not first - sd < value < last + sd:
            if moves > 1 / THRESHOLDS.held_state:
                yield Trace(node, rows, f"is {value:.6g}", may_be_real=value == 0, code=value)
        elif moves > _CONTINUOUS and inside:
            yield Trace(node, rows, f"is {value:.6g}", may_be_real=True, code=None if value else value)
        elif moves > _CONTINUOUS and value and not _acts_as_limited(node, rows, nodes):  # rain does come down to zero
            yield Trace(node, rows, f"is clipped at {value:.6g}", may_be_real=False)


def _acts_as_limited(node: int, at_limit: Rows, nodes: Float[np.ndarray, "row node"]) -> bool:
    """Whether the node that follows this one best needs nothing beyond the limit, as behind a valve that is wide open.

    Behind a sensor that saturates, it follows the excess too.
    """
    surprises, lags = _surprises(nodes), range(1, _LAGS.stop)
    surprises /= np.maximum(np.linalg.norm(surprises, axis=0), 1e-300)
    products = np.array([np.roll(surprises[:, node], lag) for lag in lags]) @ surprises
    follower = int(np.argmax(np.sum(products**2, axis=0) * (np.arange(nodes.shape[1]) != node)))
    if follower == node or not surprises[:, follower].any():
        return False
    series = [values / np.nanmax(np.abs(values)) for values in (nodes[:, follower], nodes[:, node])]
    pasts = np.column_stack([np.roll(values, lag) for values in (*series, at_limit) for lag in lags])
    known = ~np.isnan(pasts.sum(axis=1) + series[0])
    if known.sum() < 3 * pasts.shape[1]:
        return False
    # The last column of R holds what each group of lags explains after those before, and then what is left.
    table = np.column_stack([pasts[known], series[0][known]])
    explained = np.linalg.qr(table - table.mean(axis=0)).R[:, -1] ** 2
    _, by_values, by_limit = explained[:-1].reshape(3, -1).sum(axis=1) * known.sum() / max(explained[-1], 1e-300)
    return bool(by_limit < chdtri(len(lags), THRESHOLDS.false_alarms) < by_values / _BEYOND_CHANCE)


def _held(x: Column) -> Rows:
    """Repeats of the value before, in a channel that mostly moves, and seldom by as little as its rounding.

    One that is mostly held stays as it is: a controller may act on the held value, which tells nothing of the future.
    """
    steps, rounding = np.abs(np.diff(x, prepend=np.nan)), np.median(_spacings(x))
    small = np.count_nonzero((steps > 0) & (steps < 2.5 * rounding))
    repeats, measured = steps == 0, np.count_nonzero(~np.isnan(steps))
    if repeats.sum() >= (1 - _CONTINUOUS) * measured:
        return np.zeros(len(x), bool)
    if repeats.sum() > _BEYOND_CHANCE * (small + 1):
        return repeats
    # Or a stretch that is too long for chance, and ends with a jump to where the signal has moved meanwhile.
    stretch = np.cumsum(~repeats) - 1
    chance = measured * ((small + 1) / measured) ** (np.bincount(stretch) - 1)
    jumps = np.append(steps[~repeats][1:], 0) > np.nanmedian(steps) / 4 + 2.5 * rounding
    return repeats & ((chance < THRESHOLDS.false_alarms**2) & jumps)[stretch]


def _interpolated(x: Column) -> Rows:
    """Values on the line through their neighbours, in a channel that otherwise bends by far more than its rounding."""
    bends = np.abs(np.diff(x, 2, prepend=np.nan, append=np.nan))
    rounding = 2.5 * max(_spacings(x).min(), _SINGLE_ROUNDING * np.nanmax(np.abs(x)))
    straight = (bends <= rounding) & (np.diff(x, prepend=np.nan) != 0)
    sizes = np.round(bends[bends > rounding] / rounding)
    commonest = np.unique(sizes, return_counts=True)[1].max(initial=0)  # as one step of a counter is
    slight = max(np.sum(sizes <= 20), commonest)
    return straight & (straight.sum() > 2 * slight + _BEYOND_CHANCE and 2 * np.sum(sizes > 20) > _stretches(straight))


def _spacings(x: Column) -> Float[np.ndarray, " value"]:
    values = np.unique(x[~np.isnan(x)])
    return np.diff(values) if len(values) > 1 else np.zeros(1)


def _surprises(values: Float[np.ndarray, "row channel"]) -> Float[np.ndarray, "row channel"]:
    """What each channel's last value does not predict, with a mean of zero; zero where it is unknown."""
    known = ~np.isnan(values + np.roll(values, 1, axis=0))
    values = np.nan_to_num(values)
    values /= np.maximum(np.abs(values).max(axis=0), 1e-300)
    now, before = (
        known * (part - np.sum(known * part, axis=0) / np.maximum(known.sum(axis=0), 1))
        for part in (values, np.roll(values, 1, axis=0))
    )
    return now - before * np.sum(now * before, axis=0) / np.maximum(np.sum(before**2, axis=0), 1e-300)


def _is_felt(
    trace: Trace, surprises: Float[np.ndarray, "row channel"], power: Float[np.ndarray, "frequency channel"]
) -> bool:
    """Whether another channel moves with these rows, or with their edges. A fault of the recording moves nothing.

    A product is measured against its size at all other shifts in time, which Parseval's theorem gives.
    """
    level = trace.rows - trace.rows.mean()
    sizes = []
    for marks in (level, level - np.roll(level, 1)):
        products = np.array([np.roll(marks, lag) for lag in _LAGS]) @ surprises
        by_chance = np.sqrt(np.abs(fft.fft(marks)) ** 2 @ power) / len(marks)
        sizes.append(np.delete(np.abs(products) / np.maximum(by_chance, 1e-300), trace.node, axis=1))
    return bool(np.any(np.array(sizes) > -ndtri(THRESHOLDS.false_alarms / 2 / max(np.size(sizes), 1))))
