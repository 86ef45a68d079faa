"""The pass through the data, a stack of short stretches at a time."""

from collections.abc import Iterator, Sequence
from itertools import islice

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxvbnet._data.lags import usable_experiments
from jaxvbnet._model.design import Design
from jaxvbnet._numerics.padding import padded_size
from jaxvbnet._regression.statistics.gram import Moments, sums_and_ends
from jaxvbnet._regression.statistics.products import ROWS, Stretches, listed_products, products
from jaxvbnet._runtime.devices import shared_by_calls
from jaxvbnet._runtime.stacked import Stacked, Wanted, slots_for

_products, _listed_products = Stacked(products), Stacked(listed_products, shared=1)

Columns = Int[np.ndarray, " column"]
Stretch = tuple[int, Float[np.ndarray, "_sample column"], int]  # a block, some samples, and how many are only past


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
            found = sums_and_ends(design.experiments[number], design.lags[number], self.lags.max())
            self._totals[place], self._first[place], self._last[place], self._rows[place] = found

    def moments(self, columns: Columns) -> Moments:
        """Without their products."""
        totals, first, last = (array.take(columns, axis=2) for array in (self._totals, self._first, self._last))
        return Moments(None, totals, first, last, self._rows)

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
        numbers, blocks, starts = np.array(list(self.cuts())).T
        # Counted from the start of the stretch's experiment.
        ages = (starts + np.take(design.lags, numbers) - longest)[:, None] + np.arange(longest + ROWS)
        inside = (ages >= starts[:, None]) & (ages < np.take(design.samples, numbers)[:, None])
        in_block = blocks[:, None] == np.arange(len(self.lags))
        with jax.enable_x64(True):
            return shared_by_calls(
                Stretches(series, firsts[-1], longest + firsts[numbers] + ages[:, 0], inside, in_block)
            )

    def stretches(self, columns: Columns) -> Iterator[Stretch]:
        for number, block, start in self.cuts():
            series, lags = self._design.experiments[number], self._design.lags[number]
            yield block, series[start : start + lags + ROWS, columns], lags

    def cuts(self) -> Iterator[tuple[int, int, int]]:
        """Each stretch's experiment, block and first sample."""
        samples, lags = self._design.samples, self._design.lags
        for number, block in zip(self._usable, self.places[0].tolist(), strict=True):
            yield from ((number, block, start) for start in range(0, samples[number] - lags[number], ROWS))


def products_of_lists(
    stretches: Stretches, wanted: Wanted, columns: Int[np.ndarray, "node column"]
) -> Float[Array, "slot block distance column column"]:
    """For shortlists. The data and the result stay on the devices, so that only the columns' numbers travel."""
    with jax.enable_x64(True):
        return _listed_products.over(wanted, stretches, columns)


def products_of(
    requests: Sequence[tuple[Layout, Columns]],
) -> Float[np.ndarray, "request block distance column column"]:
    """The requests must have the same lags, and equally many columns. Always in double precision."""
    lags, columns = requests[0][0].lags, len(requests[0][1])
    longest = int(lags.max())
    count = sum(len(list(layout.cuts())) for layout, _ in requests)
    size = slots_for(count, 8 * columns * max((ROWS + longest) * max(longest // 8, 1), (longest + 1) * columns))
    found = np.zeros((len(requests), len(lags), longest + 1, columns, columns))
    waiting = (
        (total, *part) for total, (layout, at) in zip(found, requests, strict=True) for part in layout.stretches(at)
    )
    while stretches := list(islice(waiting, size)):
        stack = np.zeros((size, columns, longest + ROWS))
        for slot, (_, _, samples, past) in zip(stack, stretches, strict=False):
            slot.T[longest - past :][: len(samples)] = samples
        with jax.enable_x64(True):
            parts = np.asarray(_products.over(np.arange(size) < len(stretches), stack))
        for (total, block, _, _), part in zip(stretches, parts, strict=False):
            total[block] += part
    return found
