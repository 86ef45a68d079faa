"""The inner products of lagged, standardised channels: all that inference needs from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._recordings.lags import usable_experiments

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Opening:
    """The rows of an experiment that lack a full past, centred like the later ones. Row `t` has `t` samples of it."""

    block: int
    past: Float[np.ndarray, "row channel lag"]
    present: Float[np.ndarray, "row node"]
    later_rows: int


@dataclass(frozen=True)
class Products:
    """A block is one experiment if their dynamics are separate, and all of them if they are shared."""

    gram: Float[np.ndarray, "block channel lag channel lag"]
    cross: Float[np.ndarray, "node channel block lag"]
    energy: Float[np.ndarray, " node"]
    rows: float  # less one for each experiment's offset
    lags: Int[np.ndarray, " block"]
    basis: Float[np.ndarray, "lag lag"]
    openings: list[Opening]

    def part(self, node: int, channels: Int[np.ndarray, " link"]) -> "Products":
        """The regression of one node on some of the channels."""
        everything = np.array_equal(channels, np.arange(self.gram.shape[1]))
        return replace(
            self,
            gram=self.gram if everything else self.gram.take(channels, axis=1).take(channels, axis=3),
            cross=self.cross[node, channels][None],
            energy=self.energy[[node]],
            openings=[replace(o, past=o.past[:, channels], present=o.present[:, [node]]) for o in self.openings],
        )


def lagged_products(
    experiments: Sequence[Float[np.ndarray, "_sample channel"]],
    nodes: int,
    lags: tuple[int, ...],
    separate: bool,
    basis: Float[np.ndarray, "lag lag"],
) -> Products:
    """Regress the first `nodes` channels on the past of all, written in `basis`, with an offset for each experiment."""
    channels, longest = experiments[0].shape[1], max(lags)
    blocks = len(lags) if separate else 1
    gram = np.zeros((blocks, channels, longest, channels, longest))
    cross = np.zeros((nodes, channels, blocks, longest))
    energy, rows, openings = np.zeros(nodes), 0, []

    for number in usable_experiments(list(map(len, experiments)), lags):
        series, count, block = experiments[number], lags[number], number * separate
        own_basis = np.zeros((count, longest))
        own_basis[:, :count] = basis[:count, :count]
        mean, moments = _window_moments(series, count)
        gram[block, :, :count, :, :count] += moments[:, 1:, :, 1:]
        cross[:, :, block, :count] += moments[:nodes, 0, :, 1:]
        energy += np.diagonal(moments[:nodes, 0, :nodes, 0])
        rows += len(series) - count - 1
        sample = np.arange(count)[:, None] - np.arange(count + 1)
        early = (series[sample].mT - mean) * (sample >= 0)[:, None]
        openings.append(Opening(block, early[:, :, 1:] @ own_basis, early[:, :nodes, 0], len(series) - count))

    for block, count in enumerate(lags[:blocks]):
        own_basis = basis * (np.arange(longest) < count)
        half = (gram[block].reshape(-1, longest) @ own_basis).reshape(channels, longest, -1)
        gram[block] = (own_basis.T @ half).reshape(gram.shape[1:])
        cross[:, :, block] = cross[:, :, block] @ own_basis
    return Products(gram, cross, energy, rows, np.array(lags[:blocks]), basis, openings)


def _window_moments(
    series: Float[np.ndarray, "sample channel"], lags: int
) -> tuple[Float[np.ndarray, "channel lag"], Float[np.ndarray, "channel lag channel lag"]]:
    """The mean of the windows of lags 0 to `lags`, and their products around it. No window is copied.

    Moving both lags on by one moves the sum over the rows by one sample, so only lag 0 needs a pass over the data.
    """
    (samples, channels), rows = series.shape, len(series) - lags
    first = np.zeros((lags + 1, channels, channels))
    for start in range(lags, samples, _ROWS_AT_ONCE):
        stretch = series[start - lags : start + _ROWS_AT_ONCE]
        first += stretch[lags:].T @ sliding_window_view(stretch, len(stretch) - lags, axis=0)[::-1].mT
    entering, leaving = series[:lags][::-1].T, series[rows:][::-1].T
    mean = (series[lags:].sum(axis=0)[:, None] + np.pad(np.cumsum(entering - leaving, axis=1), [(0, 0), (1, 0)])) / rows

    moments = np.empty((channels, lags + 1, channels, lags + 1))
    moments[:, 0], moments[:, :, :, 0] = first.transpose(1, 2, 0), first.transpose(2, 0, 1)
    ends = np.stack([entering.ravel(), leaving.ravel()])
    moments[:, 1:, :, 1:] = ((ends.T * [1, -1]) @ ends).reshape(channels, lags, channels, lags)
    for lag in range(1, lags + 1):
        moments[:, lag, :, 1:] += moments[:, lag - 1, :, :-1]
    moments -= np.multiply.outer(rows * mean, mean)
    return mean, moments
