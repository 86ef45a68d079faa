"""One node's inner products where its rows do not all count alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._data.scaling import Standardised
from jaxvbnet._data.statistics import SufficientStatistics

_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class RowWeights:
    rows: list[Float[np.ndarray, "_sample node"]]  # the precision of each row's noise, about one; zero leaves it out
    offset_variance: Float[np.ndarray, " node"]  # between experiments, over that of the noise; ∞ leaves offsets free
    trust: Float[np.ndarray, " node"]  # the power to which the likelihood is raised

    @classmethod
    def plain(cls, rows: list[Float[np.ndarray, "_sample node"]]) -> "RowWeights":
        nodes = rows[0].shape[1]
        return cls(rows, np.full(nodes, np.inf), np.ones(nodes))


def weighted_statistics(
    data: Standardised,
    weighting: RowWeights,
    node: int,
    columns: Int[np.ndarray, " listed"],
    lags: tuple[int, ...],
    separate: bool,
    basis: Float[np.ndarray, "lag lag"],
) -> SufficientStatistics:
    """Offsets that are drawn around one mean add a row for each experiment: that of its means."""
    longest, blocks = max(lags), len(lags) if separate else 1
    moments = np.zeros((blocks, *[len(columns) * longest + 1] * 2))
    means, totals, rows = [], [], 0
    waiting: list[Float[np.ndarray, "row column"]] = []

    def add(block: int) -> None:
        stack = np.vstack(waiting)
        moments[block] += stack.T @ stack
        waiting.clear()

    for number, series in enumerate(data.experiments):
        weights, count = weighting.rows[number][:, node], lags[number]
        if np.count_nonzero(weights) < 2:
            continue
        listed, own_basis = series.take(columns, axis=1), basis[:count] * (np.arange(longest) < count)
        padded = np.vstack([data.gaps.before(listed, count, columns % len(data.scale)), listed[:-1]])
        past, total = sliding_window_view(padded, count, axis=0)[:, :, ::-1], weights.sum()
        mean_past = np.array([weights @ padded[count - lag :][: len(weights)] for lag in range(1, count + 1)]).T / total
        mean = np.append(mean_past @ own_basis, weights @ series[:, node] / total)
        for chunk in _chunks(weights):
            flat = (past[chunk].reshape(-1, count) @ own_basis).reshape(len(chunk), -1)
            waiting.append((np.column_stack([flat, series[chunk, node]]) - mean) * np.sqrt(weights[chunk, None]))
            if separate or sum(map(len, waiting)) >= _ROWS_AT_ONCE:
                add(number * separate)
        level = data.levels[number]
        means.append(mean + np.append(np.outer(level[columns], own_basis.sum(axis=0)), level[node]))
        totals.append(total)
        rows += int(np.count_nonzero(weights)) - 1
    if not separate and len(means) > 1 and np.isfinite(weighting.offset_variance[node]):
        precisions = 1 / (1 / np.array(totals) + weighting.offset_variance[node])
        waiting.append((means - np.average(means, axis=0, weights=precisions)) * np.sqrt(precisions[:, None]))
        rows += len(means) - 1
    if waiting:
        add(0)

    trust = weighting.trust[node]
    moments *= trust
    gram = np.ascontiguousarray(moments[:, :-1, :-1]).reshape(blocks, len(columns), longest, len(columns), longest)
    cross = moments[:, -1, :-1].copy().reshape(blocks, len(columns), longest).swapaxes(0, 1)[None]
    sum_of_squares = moments[:, -1, -1].sum(keepdims=True)
    return SufficientStatistics(gram, cross, sum_of_squares, max(trust * rows, 1), np.array(lags[:blocks]), basis, [])


def _chunks(weights: Float[np.ndarray, " sample"]) -> Iterator[Int[np.ndarray, " row"]]:
    used = np.flatnonzero(weights)
    return (used[first : first + _ROWS_AT_ONCE] for first in range(0, len(used), _ROWS_AT_ONCE))
