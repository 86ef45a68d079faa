"""One node's inner products where its rows do not all count alike."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._model.design import Design
from jaxvbnet._model.specification import RowWeights

_ROWS_AT_ONCE = 2048


def weighted_statistics(
    design: Design,
    weighting: RowWeights,
    node: int,
    columns: Int[np.ndarray, " listed"],
    basis: Float[np.ndarray, "lag lag"],
) -> SufficientStatistics:
    """Offsets that are drawn around one mean add a row for each experiment: that of its means."""
    lags, separate = design.lags, design.separate
    longest, blocks = max(lags), len(lags) if separate else 1
    moments = np.zeros((blocks, *[len(columns) * longest + 1] * 2))
    ahead = [design.delays.lead(node, source) for source in (columns % design.channels).tolist()]
    means, totals, rows = [], [], 0
    waiting: list[Float[np.ndarray, "row column"]] = []

    def add(block: int) -> None:
        stack = np.vstack(waiting)
        moments[block] += stack.T @ stack
        waiting.clear()

    for number, series in enumerate(design.experiments):
        weights, count = weighting.rows[number][:, node], lags[number]
        if np.count_nonzero(weights) < 2:
            continue
        listed, own_basis = np.ascontiguousarray(series[:, columns]), basis[:count] * (np.arange(longest) < count)
        padded = np.vstack([design.dataset.gaps.before(listed, count, columns % design.channels), listed])
        padded = np.where(ahead, padded[1:], padded[:-1])
        past, total = sliding_window_view(padded, count, axis=0)[:, :, ::-1], weights.sum()
        mean_past = np.array([weights @ padded[count - lag :][: len(weights)] for lag in range(1, count + 1)]).T / total
        mean = np.append(mean_past @ own_basis, weights @ series[:, node] / total)
        for chunk in _chunks(weights):
            flat = (past[chunk].reshape(-1, count) @ own_basis).reshape(len(chunk), -1)
            waiting.append((np.column_stack([flat, series[chunk, node]]) - mean) * np.sqrt(weights[chunk, None]))
            if separate or sum(map(len, waiting)) >= _ROWS_AT_ONCE:
                add(number * separate)
        level = design.levels[number]
        means.append(mean + np.append(np.outer(level[columns], own_basis.sum(axis=0)), level[node]))
        totals.append(total)
        rows += int(np.count_nonzero(weights)) - 1
    if not separate and len(means) > 1 and np.isfinite(weighting.offset_variance[node]):
        precisions = 1 / (1 / np.array(totals) + weighting.offset_variance[node])
        waiting.append((means - np.average(means, axis=0, weights=precisions)) * np.sqrt(precisions[:, None]))
        rows += len(means) - 1
    if waiting:
        add(0)

    tempering = weighting.tempering[node]
    moments *= tempering
    gram = np.ascontiguousarray(moments[:, :-1, :-1]).reshape(blocks, len(columns), longest, len(columns), longest)
    cross = moments[:, -1, :-1].copy().reshape(blocks, len(columns), longest).swapaxes(0, 1)[None]
    sum_of_squares = moments[:, -1, -1].sum(keepdims=True)
    return SufficientStatistics(gram, cross, sum_of_squares, max(tempering * rows, 1), np.array(lags[:blocks]), basis)


def _chunks(weights: Float[np.ndarray, " sample"]) -> Iterator[Int[np.ndarray, " row"]]:
    used = np.flatnonzero(weights)
    return (used[first : first + _ROWS_AT_ONCE] for first in range(0, len(used), _ROWS_AT_ONCE))
