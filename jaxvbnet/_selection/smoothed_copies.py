"""A column that is a centred average of another holds that one's future, and so would seem to drive it."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._estimators.base import Problem

_CORRELATED, _SYMMETRIC = 0.2, 0.01  # the least correlation with the original, and the most that it may lean
_EXACT = 0.01  # of the copy's typical step
_REACHES = 30, 15, 7, 3  # rows to either side; the widest is tried that the length and the gaps allow
_ROWS_A_WEIGHT, _MOST_ROWS = 10, 2000


def without_smoothed_copies(problem: Problem) -> Problem:
    """Each is treated like an empty column. Even as a target, its errors would be those of a later sample."""
    first, dataset, prior = problem.first, problem.dataset, problem.plain.structure_prior
    nodes = len(dataset.nodes)
    longest = int(np.argmax(dataset.samples))
    series = dataset.experiments[longest][:_MOST_ROWS, :nodes]
    steps = np.abs(np.diff(series, axis=0)).mean(axis=0)
    if gaps := dataset.known_gaps:
        series = np.where(gaps.missing[longest][:_MOST_ROWS, :nodes], np.nan, series)
    required = np.broadcast_to(prior.required[0], (nodes, nodes))
    originals = {
        source: node
        for node, fit in enumerate(first.nodes)
        for source in fit.sources.tolist()
        if source < nodes and steps[source] < steps[node]
        if _neither_leads(series[:, source], series[:, node]) and _is_average(series[:, source], series[:, node])
        if not (required[source].any() or required[:, source].any())
    }
    if not originals:
        return problem
    is_copy = np.isin(np.arange(len(dataset.channels)), list(originals))
    names = "; ".join(f"{dataset.nodes[copy]!r} of {dataset.nodes[node]!r}" for copy, node in originals.items())
    return replace(
        problem,
        dataset=_emptied(dataset, is_copy),
        plain=replace(problem.plain, structure_prior=replace(prior, varies=prior.varies & ~is_copy)),
        remarks=(*problem.remarks, f"Left out, since it is a centred average and so holds the future: {names}"),
        begun=None,
    )


def _emptied(dataset: Dataset, channels: Bool[np.ndarray, " channel"]) -> Dataset:
    nodes, scale = len(dataset.nodes), dataset.scale * ~channels
    constants = np.zeros((len(dataset.samples), nodes))
    constants[:, dataset.scale[:nodes] == 0] = dataset.constants
    return replace(
        dataset.less(
            f"columns {np.flatnonzero(channels).tolist()}", [part * ~channels for part in dataset.experiments]
        ),
        centre=np.where(channels, np.nan, dataset.centre),
        scale=scale,
        levels=dataset.levels * ~channels,
        constants=constants[:, scale[:nodes] == 0],
        drifting=dataset.drifting & ~channels,
    )


def _neither_leads(copy: Float[np.ndarray, " sample"], original: Float[np.ndarray, " sample"]) -> bool:
    """A quick test, by the correlations at lags −1, 0 and 1."""
    missing = np.count_nonzero(np.isnan(copy + original))
    before, now, after = np.correlate(np.nan_to_num(original), np.nan_to_num(copy[1:-1])) / len(copy)
    lean = min(abs(after - before), abs(after - now), abs(now - before))
    return bool(abs(now) > _CORRELATED and lean < _SYMMETRIC + 5 * np.sqrt(1 + missing) / len(copy))


def _is_average(copy: Float[np.ndarray, " sample"], original: Float[np.ndarray, " sample"]) -> bool:
    """With weights that are symmetric around the same sample, or around half a sample to either side."""
    for reach in _REACHES:
        if len(copy) < _ROWS_A_WEIGHT * reach:
            continue
        windows, middle = sliding_window_view(original, 2 * reach + 1), copy[reach:-reach]
        if (complete := ~np.isnan(windows.sum(axis=1) + middle)).sum() >= _ROWS_A_WEIGHT * reach / 2:
            break
    else:
        return False
    least = _EXACT * np.median(np.abs(np.diff(middle[complete])))
    for part in (windows[complete], windows[complete, 1:], windows[complete, :-1]):
        pairs = np.column_stack([(part + part[:, ::-1])[:, : reach + 1], np.ones(len(part))])
        if np.median(np.abs(middle[complete] - pairs @ np.linalg.lstsq(pairs, middle[complete])[0])) < least:
            return True
    return False
