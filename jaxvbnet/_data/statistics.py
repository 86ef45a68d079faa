"""The inner products of lagged, standardised channels: all that inference needs from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._data.gaps import Series
from jaxvbnet._data.lags import usable_experiments

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class InitialConditions:
    """The rows of an experiment that lack a full past, centred like the later ones. Row `t` has `t` samples of it."""

    block: int
    past: Float[np.ndarray, "row channel lag"]
    present: Float[np.ndarray, "row node"]
    later_rows: int


@dataclass(frozen=True)
class SufficientStatistics:
    """A block is one experiment if their dynamics are separate, and all of them if they are shared."""

    gram: Float[np.ndarray, "block channel lag channel lag"]
    cross: Float[np.ndarray, "node channel block lag"]
    sum_of_squares: Float[np.ndarray, " node"]
    rows: float  # less one for each experiment's offset
    lags: Int[np.ndarray, " block"]
    basis: Float[np.ndarray, "lag lag"]
    initial_conditions: list[InitialConditions]

    def part(self, node: int, channels: Int[np.ndarray, " link"]) -> "SufficientStatistics":
        """The regression of one node on some of the channels."""
        everything = np.array_equal(channels, np.arange(self.gram.shape[1]))
        return replace(
            self,
            gram=self.gram if everything else self.gram.take(channels, axis=1).take(channels, axis=3),
            cross=self.cross[node, channels][None],
            sum_of_squares=self.sum_of_squares[[node]],
            initial_conditions=[
                replace(o, past=o.past[:, channels], present=o.present[:, [node]]) for o in self.initial_conditions
            ],
        )


def lagged_statistics(
    experiments: Sequence[Float[np.ndarray, "_sample channel"]],
    nodes: int,
    lags: tuple[int, ...],
    separate: bool,
    basis: Float[np.ndarray, "lag lag"],
) -> SufficientStatistics:
    """Regress the first `nodes` channels on the past of all, written in `basis`, with an offset for each experiment.

    No window is copied. The product of two lags depends only on their distance, but for a few rows at either end.
    """
    channels, longest = experiments[0].shape[1], max(lags)
    blocks = len(lags) if separate else 1
    bases = [basis[:count] * (np.arange(longest) < count) for count in lags[:blocks]]
    gram = np.zeros((blocks, channels * longest, channels * longest))
    by_distance = np.zeros((blocks, longest, channels, channels))
    cross = np.zeros((nodes, channels, blocks, longest))
    sum_of_squares, rows, initial_conditions = np.zeros(nodes), 0, []

    for number in usable_experiments(list(map(len, experiments)), lags):
        series, count, block = experiments[number], lags[number], number * separate
        full, own_basis = len(series) - count, bases[block]
        first, mean = _with_the_present(series, count), _window_mean(series, count)
        by_distance[block, :count] += first[:-1]
        centred = first[:, :nodes].transpose(1, 2, 0) - full * mean[:nodes, :1, None] * mean
        cross[:, :, block] += centred[:, :, 1:] @ own_basis
        sum_of_squares += centred[:, :nodes, 0].diagonal()
        rows += full - 1
        ends = (np.concatenate([_ends(series, count), mean[None, :, 1:]]) @ own_basis).reshape(2 * count + 1, -1)
        gram[block] += (ends.T * np.repeat([1.0, -1.0, -full], [count, count, 1])) @ ends
        sample = np.arange(count)[:, None] - np.arange(count + 1)
        early = (series[sample].mT - mean) * (sample >= 0)[:, None]
        initial_conditions.append(InitialConditions(block, early[:, :, 1:] @ own_basis, early[:, :nodes, 0], full))

    for block, own_basis in enumerate(bases):
        gram[block] += _toeplitz(by_distance[block, : len(own_basis)], own_basis)
    by_channel = gram.reshape(blocks, channels, longest, channels, longest)
    return SufficientStatistics(
        by_channel, cross, sum_of_squares, rows, np.array(lags[:blocks]), basis, initial_conditions
    )


def _with_the_present(series: Series, lags: int) -> Float[np.ndarray, "lag channel channel"]:
    """The products of lag 0 with lags 0 to `lags`, over the rows that have a full past."""
    products = np.zeros((lags + 1, series.shape[1], series.shape[1]))
    for start in range(lags, len(series), _ROWS_AT_ONCE):
        stretch = series[start - lags : start + _ROWS_AT_ONCE]
        products += sliding_window_view(stretch, len(stretch) - lags, axis=0)[::-1] @ stretch[lags:]
    return products.mT


def _window_mean(series: Series, lags: int) -> Float[np.ndarray, "channel lag"]:
    """Of lags 0 to `lags`. Each further lag takes in a sample at the start, and leaves one out at the end."""
    full = len(series) - lags
    steps = np.concatenate([[np.ones(full) @ series[lags:]], (series[:lags] - series[full:])[::-1]])
    return steps.cumsum(axis=0).T / full


def _ends(series: Series, lags: int) -> Float[np.ndarray, "row channel lag"]:
    """Rows whose products are what those lags take in, and then as many for what they leave out."""
    back = np.arange(lags) - np.arange(lags)[:, None]
    samples = np.array([lags - 1, len(series) - 1])[:, None, None] - np.maximum(back, 0)
    return (series[samples].mT * (back >= 0)[:, None]).reshape(2 * lags, -1, lags)


def _toeplitz(
    by_distance: Float[np.ndarray, "lag channel channel"], basis: Float[np.ndarray, "lag longest"]
) -> Float[np.ndarray, "column column"]:
    (lags, channels, _), longest = by_distance.shape, basis.shape[1]
    both_ways = np.concatenate([by_distance[:0:-1].mT, by_distance]).transpose(1, 2, 0).copy()
    pairs = sliding_window_view(both_ways, lags, axis=2)[:, :, ::-1].swapaxes(1, 2)
    half = (pairs.reshape(-1, lags) @ basis).reshape(channels, lags, -1)
    return (basis.T @ half).reshape(channels * longest, -1)
