"""A course in time that the experiments share, such as an evoked response or a recession, is a hidden cause of all."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.special import fdtrc

from jaxvbnet._data.transforms.trends import drifting
from jaxvbnet._estimators.base import Problem
from jaxvbnet._thresholds import THRESHOLDS

Slots = Int[np.ndarray, " row"]  # the time of each row, with the experiments end to end

_REMARK = (
    "Taken out of the data: a course in time that the experiments share, which predictions and simulations leave out"
)


def without_shared_course(problem: Problem) -> Problem:
    """Each channel less its mean over the experiments at each time, if the errors have such a mean too."""
    dataset, nodes = problem.dataset, len(problem.dataset.nodes)
    if len(dataset.samples) < THRESHOLDS.fewest_sharing:
        return problem
    slots, values = _slots(problem), np.vstack(dataset.experiments)
    if not _is_shared(problem.first.residuals.scores, slots):
        return problem
    rest = values - _means(values, ~np.vstack(dataset.gaps.missing), slots)[0][slots]
    least = np.where(np.arange(len(dataset.scale)) < nodes, 1e-6, 1 - THRESHOLDS.periodic_input)
    if np.any(np.sum(rest**2, axis=0) < least * np.sum(values**2, axis=0)):
        return problem  # a channel that is the same in all experiments would lose its links
    parts = np.split(rest, np.cumsum(dataset.samples)[:-1])
    dataset = dataset.less("a shared course", [np.asfortranarray(part - part.mean(axis=0)) for part in parts])
    dataset = replace(dataset, drifting=drifting(dataset) & dataset.drifting)
    return replace(problem, dataset=dataset, remarks=(*problem.remarks, _REMARK), begun=None)


def _slots(problem: Problem) -> Slots:
    """By the clock, if the experiments run side by side as in a panel. Otherwise from the start of each."""
    ages, samples = [np.arange(count) for count in problem.dataset.samples], problem.dataset.samples
    times, step = problem.recordings.times, problem.recordings.steps[0]
    if np.isfinite(step) and len(starts := [stamps[0] for stamps in times if stamps is not None]) == len(samples):
        firsts = np.round((np.array(starts) - min(starts)) / step).astype(int)
        slots = np.unique(np.concatenate(ages) + firsts.repeat(samples), return_inverse=True)[1]
        if len(slots) >= THRESHOLDS.fewest_sharing / 2 * (slots.max() + 1):
            return slots
    return np.concatenate(ages)


def _means(
    values: Float[np.ndarray, "row column"], known: Bool[np.ndarray, "row column"], slots: Slots
) -> tuple[Float[np.ndarray, "slot column"], Float[np.ndarray, "slot column"]]:
    """With the number of values in each. A time that too few experiments have gets none."""
    by_slot = sparse.csr_array((np.ones(len(slots)), (slots, np.arange(len(slots)))))
    counts = by_slot @ known.astype(float)
    counts *= counts >= THRESHOLDS.fewest_sharing / 2
    return by_slot @ (values * known) / np.where(counts > 0, counts, np.inf), counts


def _is_shared(scores: Float[np.ndarray, "row node"], slots: Slots) -> bool:
    """By an analysis of variance for each node."""
    means, counts = _means(scores, scores != 0, slots)
    between, times = np.sum(counts * means**2, axis=0), np.count_nonzero(counts, axis=0)
    total = np.sum(scores**2 * (counts > 0)[slots], axis=0)
    times, within = np.maximum(times, 1), np.maximum(counts.sum(axis=0) - times, 1)
    ratios = between / times / np.maximum((total - between) / within, 1e-12)
    clear = fdtrc(times, within, ratios) < THRESHOLDS.false_alarms / len(ratios)
    return bool(np.any(clear & ((ratios - 1) * times > THRESHOLDS.harmless_correlation**2 * within)))
