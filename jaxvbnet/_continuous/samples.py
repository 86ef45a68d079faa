"""From a dataset to its samples at their own times, without the stand-ins for what is missing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._continuous.likelihood.transitions import LONGEST
from jaxvbnet._continuous.record import TimedRecord
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.timeline import is_calendar
from jaxvbnet._thresholds import THRESHOLDS

_MOST_EMPTY = 0.5  # of a grid's rows; with more, its step is no natural unit of the system
_MOST_AFTER_GAPS = 0.3  # of a node's values; the joint model, too, fills in no more


@dataclass(frozen=True, eq=False)
class Samples:
    """The rows of all experiments in which anything was measured, end to end."""

    dataset: Dataset
    experiment: Int[np.ndarray, " row"]
    place: Int[np.ndarray, " row"]  # in its experiment
    times: Float[np.ndarray, " row"]
    step: float  # at which the dynamics are reported
    gridded: bool  # then every row of the grid is kept

    @classmethod
    def of(cls, recordings: Recordings, dataset: Dataset) -> "Samples":
        """An experiment without times gets the usual step."""
        known = np.array([step for step in recordings.steps if np.isfinite(step)] or [1.0])
        step, times = float(np.sort(known)[(len(known) - 1) // 2]), []
        calendar = is_calendar(step, recordings.dated) and not recordings.uneven
        for stamps, own_step, count in zip(recordings.times, recordings.steps, dataset.samples, strict=True):
            even = np.nan_to_num(own_step, nan=step) * np.arange(count)
            times.append(even if stamps is None or calendar else stamps[-count:])  # differences lose the first
        measured = ~np.vstack(dataset.gaps.missing).all(axis=1)
        gridded = not recordings.uneven and measured.mean() >= 1 - _MOST_EMPTY
        experiment = np.repeat(np.arange(len(times)), dataset.samples)
        columns = experiment, np.concatenate(list(map(np.arange, dataset.samples))), np.concatenate(times)
        experiment, place, joined = (column[measured | gridded] for column in columns)
        return cls(dataset, experiment, place, joined, step, bool(gridded))

    @property
    def nodes(self) -> int:
        return len(self.dataset.nodes)

    @cached_property
    def pooled(self) -> bool:
        """Short experiments share their levels, up to offsets: the mean of a transient is not where it settles."""
        samples = np.bincount(self.experiment)
        return len(samples) > 1 and int(samples.min()) < THRESHOLDS.short_experiment

    @cached_property
    def origins(self) -> Float[np.ndarray, "experiment channel"]:
        """What `values` count from, in the dataset's standard units."""
        levels = self.dataset.levels
        return np.broadcast_to(levels.mean(axis=0), levels.shape) if self.pooled else levels

    @cached_property
    def values(self) -> Float[np.ndarray, "row channel"]:
        """NaN where a node is missing or constant. A missing input keeps its last value."""
        dataset = self.dataset
        rows = (np.cumsum(dataset.samples) - dataset.samples)[self.experiment] + self.place
        values, missing = dataset.stacked()[rows] - self.origins[self.experiment], np.vstack(dataset.gaps.missing)[rows]
        last = np.maximum.accumulate(np.where(missing & ~self.firsts[:, None], 0, np.arange(len(rows))[:, None]))
        unknown = (missing | (dataset.scale == 0)) & (np.arange(len(dataset.scale)) < self.nodes)
        return np.where(unknown, np.nan, np.take_along_axis(values, last, axis=0))

    @cached_property
    def firsts(self) -> Bool[np.ndarray, " row"]:
        return np.diff(self.experiment, prepend=-1) > 0

    @cached_property
    def unit(self) -> float:
        """Of time, in the fit: the usual step between the rows."""
        return self.step if self.gridded else float(np.median(np.diff(self.times)[~self.firsts[1:]]))

    @cached_property
    def record(self) -> TimedRecord:
        steps = np.diff(self.times, prepend=0) / self.unit
        values, inputs = np.split(self.values, [self.nodes], axis=1)
        return TimedRecord.of(values, inputs, self.firsts | (steps > LONGEST), steps)


def sparsely_measured(dataset: Dataset) -> Bool[np.ndarray, " node"]:
    """The nodes of which many values follow a gap."""
    after_gaps, followers = np.zeros((2, len(dataset.nodes)))
    for missing in dataset.known_gaps.missing if dataset.known_gaps else ():
        seen = ~missing[:, : len(dataset.nodes)]
        follows = seen[1:] & np.logical_or.accumulate(seen)[:-1]
        after_gaps += np.sum(follows & ~seen[:-1], axis=0)
        followers += follows.sum(axis=0)
    return (after_gaps > _MOST_AFTER_GAPS * followers) & (dataset.scale[: len(followers)] > 0)
