"""The pass through the data, a stack of short stretches at a time, and the regressions that its sums give."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._data.lags import usable_experiments
from jaxvbnet._model.design import Design
from jaxvbnet._numerics.padding import padded_size
from jaxvbnet._regression.statistics import products as statistics
from jaxvbnet._regression.statistics.products import ROWS, GramParts, Stretches
from jaxvbnet._runtime.devices import shared_by_calls
from jaxvbnet._runtime.stacked import Slots, Stacked, slots_for

_products, _listed_products = Stacked(statistics.products), Stacked(statistics.listed_products, shared=(0,))

Columns = Int[np.ndarray, " column"]
Stretch = tuple[int, Float[np.ndarray, "_sample column"], int]  # a block, some samples, and how many are only past


class Moments(NamedTuple):
    """All that the inner products need. The sums run over the rows that have a full past."""

    by_distance: Float[np.ndarray, "*node block distance column column"]
    totals: Float[np.ndarray, "*node block experiment column"]
    first: Float[np.ndarray, "*node block experiment column lag"]  # the samples before those rows, backwards
    last: Float[np.ndarray, "*node block experiment column lag"]  # the last samples, backwards
    rows: Float[np.ndarray, "*node block experiment"]  # zero fills an empty place


class Centred(NamedTuple):
    """Regressions with an offset for each experiment, but for their Gram matrices."""

    parts: GramParts
    cross: Float[np.ndarray, "node column block lag"]
    sum_of_squares: Float[np.ndarray, " node"]
    rows: Float[np.ndarray, " node"]
    initial: Float[np.ndarray, "node block experiment row column present_and_lag"]  # the rows without a full past


class Layout:
    """Where each usable experiment lies in `Moments`. Shared dynamics have room for a power of two of them."""

    def __init__(self, design: Design) -> None:
        self._design, self._usable = design, usable_experiments(design.samples, design.lags)
        self.lags = np.array(design.lags if design.separate else design.lags[:1], np.int32)
        count = len(self._usable)
        if design.separate:
            self.shape, self.places = (len(self.lags), 1), (np.array(self._usable), np.zeros(count, int))
        else:
            self.shape, self.places = (1, 1 << (count - 1).bit_length()), (np.zeros(count, int), np.arange(count))
        self._totals, self._rows = np.zeros((*self.shape, design.columns)), np.zeros(self.shape)
        self._first, self._last = np.zeros((2, *self.shape, design.columns, self.lags.max()))
        for number, place in zip(self._usable, zip(*self.places, strict=True), strict=True):
            series, lags = design.experiments[number], design.lags[number]
            self._rows[place] = rows = len(series) - lags
            self._totals[place] = np.ones(rows) @ series[lags:]
            self._first[place][:, :lags], self._last[place][:, :lags] = series[:lags][::-1].T, series[rows:][::-1].T

    def moments(self, by_distance: Float[np.ndarray, "block distance column column"], columns: Columns) -> Moments:
        totals, first, last = (own.take(columns, axis=2) for own in (self._totals, self._first, self._last))
        return Moments(by_distance, totals, first, last, self._rows)

    def starts(self, by_experiment: Int[np.ndarray, " usable"]) -> Int[np.ndarray, "block experiment"]:
        """Without any, no initial row counts."""
        starts = np.full(self.shape, self.lags.max())
        if len(by_experiment):
            starts[self.places] = by_experiment
        return starts

    def on_devices(self) -> Stretches:
        design, longest = self._design, self.lags.max()
        firsts = np.cumsum([0, *design.samples])
        size = design.columns * firsts[-1]
        series = np.zeros(padded_size(longest + size + ROWS))
        np.concatenate(design.experiments, out=series[longest:][:size].reshape(design.columns, -1).T)
        numbers, blocks, starts = np.array(list(self._cuts())).T
        # Counted from the start of the stretch's experiment.
        ages = (starts + np.take(design.lags, numbers) - longest)[:, None] + np.arange(longest + ROWS)
        inside = (ages >= starts[:, None]) & (ages < np.take(design.samples, numbers)[:, None])
        in_block = blocks[:, None] == np.arange(len(self.lags))
        with jax.enable_x64(True):
            return shared_by_calls(
                Stretches(series, firsts[-1], longest + firsts[numbers] + ages[:, 0], inside, in_block)
            )

    def stretches(self, columns: Columns) -> Iterator[Stretch]:
        for number, block, start in self._cuts():
            series, lags = self._design.experiments[number], self._design.lags[number]
            yield block, series[start : start + lags + ROWS, columns], lags

    def _cuts(self) -> Iterator[tuple[int, int, int]]:
        """Each stretch's experiment, block and first sample."""
        samples, lags = self._design.samples, self._design.lags
        for number, block in zip(self._usable, self.places[0].tolist(), strict=True):
            yield from ((number, block, start) for start in range(0, samples[number] - lags[number], ROWS))


def listed_products(
    stretches: Stretches, slots: Slots, columns: Int[np.ndarray, "node column"]
) -> Float[np.ndarray, "node block distance column column"]:
    """For shortlists. The data stay on the devices, so that only the columns' numbers travel."""
    with jax.enable_x64(True):
        return np.asarray(_listed_products.over(slots, stretches, columns))


def products_of(
    requests: Sequence[tuple[Layout, Columns]],
) -> Float[np.ndarray, "request block distance column column"]:
    """The requests must have the same lags, and equally many columns. Always in double precision."""
    lags, columns = requests[0][0].lags, len(requests[0][1])
    longest = int(lags.max())
    size = slots_for(8 * columns * max((ROWS + longest) * max(longest // 8, 1), (longest + 1) * columns))
    found = np.zeros((len(requests), len(lags), longest + 1, columns, columns))
    waiting = ((own, *part) for own, (layout, at) in zip(found, requests, strict=True) for part in layout.stretches(at))
    while stretches := list(islice(waiting, size)):
        stack = np.zeros((size, columns, longest + ROWS))
        for slot, (_, _, samples, past) in zip(stack, stretches, strict=False):
            slot.T[longest - past :][: len(samples)] = samples
        with jax.enable_x64(True):
            parts = _products.over(Slots.filled(size, len(stretches)), stack).by_distance
        for (own, block, _, _), part in zip(stretches, parts, strict=True):
            own[block] += part
    return found


def centred(
    moments: Moments,
    bases: Float[np.ndarray, "block lag lag"],
    is_target: Bool[np.ndarray, "node column"],
    starts: Int[np.ndarray, "node block experiment"],
) -> Centred:
    """Each experiment's initial rows count from its start on, with the missing part of their past at its mean.

    All of this is small beside the Gram matrices, and would cost more to compile than it takes on the host.
    """
    by_distance, totals, first, last, rows = moments
    nodes, blocks, experiments, columns, longest = first.shape
    lags = np.count_nonzero(bases.diagonal(axis1=1, axis2=2), axis=1)

    def in_basis(past: Float[np.ndarray, "node block ... lag"]) -> Float[np.ndarray, "node block ... lag"]:
        return (past.reshape(nodes, blocks, -1, longest) @ bases).reshape(past.shape)

    # Each further lag takes in a sample at the start, and leaves one out at the end.
    means = np.concatenate([totals[..., None], first - last], axis=4).cumsum(axis=4)
    means /= np.maximum(rows, 1)[..., None, None]
    initial = np.zeros((nodes, blocks, experiments, longest, columns, longest + 1))
    backwards = np.concatenate([first, np.zeros_like(first)], axis=4)
    pasts = sliding_window_view(backwards, longest + 1, axis=4).swapaxes(3, 4)  # from the last initial row to the first
    for block, count in enumerate(lags.tolist()):
        own = initial[:, block, :, :count]
        np.subtract(pasts[:, block, :, count - 1 :: -1], means[:, block, :, None], out=own)
        own *= np.tri(count, longest + 1)[:, None]

    # Those rows are centred on the mean of the others. A shift makes the sums those around the mean of all.
    added = (np.arange(longest) >= starts[..., None]) & (np.arange(longest) < lags[:, None, None])
    counts, flat = added.sum(axis=3), initial.reshape(*added.shape, -1)
    share = (1 - np.sqrt(rows / np.maximum(rows + counts, 1))) / np.maximum(counts, 1)
    shifted = flat - (share[..., None] * added)[..., None, :] @ flat
    values = np.concatenate([means, shifted.reshape(nodes, blocks, -1, columns, longest + 1)], axis=2)
    weights = np.concatenate([-rows, added.reshape(nodes, blocks, -1)], axis=2)

    target = is_target[:, None, :, None].astype(float)
    past, present = in_basis(values[..., 1:]), (values[..., 0] @ target)[..., 0]
    with_target = (by_distance @ target[:, None])[..., 0]
    cross = ((present * weights)[:, :, None] @ past.reshape(*weights.shape, -1)).reshape(nodes, blocks, columns, -1)
    cross += with_target[:, :, 1:].mT @ bases
    squares = np.sum(weights * present**2, axis=2) + (with_target[:, :, :1] @ target)[..., 0, 0]
    ends, signed = np.concatenate([first, last], axis=2), in_basis(np.concatenate([first, -last], axis=2))
    with_present = in_basis(by_distance[:, :, 1:].swapaxes(2, 4))
    parts = GramParts(by_distance, with_present, np.moveaxis(ends, 4, 2), signed, past, weights)
    total_rows = np.sum(np.maximum(rows - 1, 0) + counts, axis=(1, 2))
    return Centred(parts, cross.swapaxes(1, 2), squares.sum(axis=1), total_rows, initial)
