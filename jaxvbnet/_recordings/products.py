"""The inner products of lagged, standardised channels: all that inference needs from the data."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._recordings.recordings import Recordings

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
    rows: int  # less one for each experiment's offset
    lags: Int[np.ndarray, " block"]
    scale: Float[np.ndarray, " channel"]  # each channel's standard deviation; zero for a constant one
    basis: Float[np.ndarray, "lag lag"]
    openings: list[Opening]


def lagged_products(
    recordings: Recordings, lags: tuple[int, ...], separate: bool, basis: Float[np.ndarray, "lag lag"]
) -> Products:
    """Regress every node on the past of every channel, written in `basis`, with an offset for each experiment."""
    nodes, channels, longest = len(recordings.nodes), len(recordings.channels), max(lags)
    blocks = len(lags) if separate else 1
    gram = np.zeros((blocks, channels, longest, channels, longest))
    cross = np.zeros((nodes, channels, blocks, longest))
    energy, rows, openings = np.zeros(nodes), 0, []

    experiments, scale = standardised(recordings.experiments)
    for number, (series, count) in enumerate(zip(experiments, lags, strict=True)):
        if len(series) < count + 2:
            continue
        block, own_basis = number * separate, np.zeros((count, longest))
        own_basis[:, :count] = basis[:count, :count]
        windows = sliding_window_view(series, count + 1, axis=0)[:, :, ::-1]  # [row, channel, lag from 0]
        mean = windows.mean(axis=0)
        for first in range(0, len(windows), _ROWS_AT_ONCE):
            centred = windows[first : first + _ROWS_AT_ONCE] - mean
            present = centred[:, :nodes, 0]
            past = (centred[:, :, 1:].reshape(-1, count) @ own_basis).reshape(len(centred), -1)
            gram[block] += (past.T @ past).reshape(gram.shape[1:])
            cross[:, :, block] += (present.T @ past).reshape(nodes, channels, longest)
            energy += np.sum(present**2, axis=0)
        rows += len(windows) - 1
        sample = np.arange(count)[:, None] - np.arange(count + 1)
        early = (series[sample].mT - mean) * (sample >= 0)[:, None]
        openings.append(Opening(block, early[:, :, 1:] @ own_basis, early[:, :nodes, 0], len(windows)))
    return Products(gram, cross, energy, rows, np.array(lags[:blocks]), scale, basis, openings)


def standardised(experiments: tuple[np.ndarray, ...]) -> tuple[list[np.ndarray], np.ndarray]:
    """Centre each experiment, and divide by the pooled standard deviation."""
    shifted = [series - series[0] for series in experiments]  # exactly zero where a channel is constant
    peak = np.max([np.abs(series).max(axis=0) for series in shifted], axis=0)
    bounded = [series / np.where(peak > 0, peak, 1) for series in shifted]  # so that no square overflows
    centred = [series - series.mean(axis=0) for series in bounded]
    sd = np.sqrt(sum(np.sum(series**2, axis=0) for series in centred) / sum(map(len, centred)))
    return [series / np.where(peak > 0, sd, 1) for series in centred], peak * sd
