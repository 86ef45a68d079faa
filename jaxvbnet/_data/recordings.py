"""The experiments to learn from: nodes and inputs side by side, on an even grid of times if they fit one."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxvbnet._data.containers.axes import check_axes, check_orientation
from jaxvbnet._data.dates.durations import step_in_words
from jaxvbnet._data.frames import Data, Names, input_parts, matched, numbers_in, place_of, split
from jaxvbnet._data.timeline import (
    FEWEST_SAMPLES,
    UNEVEN,
    Step,
    grid_of,
    is_dated,
    is_time_name,
    placed,
    sample_times,
)
from jaxvbnet._errors import InputError, listing, warn


@dataclass(frozen=True)
class Recordings:
    """Values in the user's units, and NaN where one is missing. The channels are nodes, then inputs."""

    experiments: tuple[Float[np.ndarray, "_samples channel"], ...]
    nodes: Names
    inputs: Names
    steps: tuple[float, ...]  # the time between samples in each experiment; NaN if unknown
    dated: bool  # then the steps are in seconds
    times: tuple[Float[np.ndarray, " _samples"] | None, ...]  # of the samples before any detrending; None if unknown
    uneven: tuple[str, ...] = ()  # why the samples are not one step apart, as warnings for a model that assumes so

    @property
    def channels(self) -> Names:
        return self.nodes + self.inputs

    @property
    def samples(self) -> list[int]:
        return [len(experiment) for experiment in self.experiments]

    @property
    def missing(self) -> Int[np.ndarray, " channel"]:
        return np.sum([np.isnan(series).sum(axis=0) for series in self.experiments], axis=0)


def gather(y: Data, u: Data | None, resample: Step | None = None, dt: float | None = None) -> Recordings:
    """Check what a user passed as `y` and `u`."""
    given = split(y, "y")
    parts = given.parts
    check_axes(y, parts)
    frames = matched(parts, "y")
    nodes: Names = tuple(frames[0].columns)
    for name in filter(is_time_name, nodes):
        warn(f"y has a column {name!r}, which is treated as a node; drop it if it holds the time")
    places = [place_of("y", number, len(frames)) for number in range(len(frames))]
    if given.keys is not None and not isinstance(y, list | tuple):
        places = [f"y, experiment {key!r}" for key in given.keys]
    values = list(map(numbers_in, frames, places))
    inputs: Names = ()
    if u is not None:
        drives, inputs = paired_inputs(parts, input_parts(y, given, u))
        if both := [name for name in inputs if name in nodes]:
            raise InputError(f"y and u both have a column {listing(both)}; a channel is either a node or an input")
        values = [np.hstack(pair) for pair in zip(values, drives, strict=True)]

    experiments, steps, times, uneven = [], [], [], []
    for series, frame, place in zip(values, frames, places, strict=True):
        _check_length(series, place)
        slots, step, warning = grid_of(frame.index, place, resample)
        uneven += [warning] if warning else []
        rows = _unpadded(series := placed(series, slots))
        experiments.append(_check_length(series[rows], place))
        times.append(None if (stamps := sample_times(frame.index, slots)) is None else stamps[rows])
        steps.append(_agreed(step, is_dated(frame.index), dt, place))
    dated = is_dated(frames[0].index)
    if (longest := np.fmax.reduce(steps)) > (1 + UNEVEN) * (shortest := np.fmin.reduce(steps)):
        uneven.append(
            f"the experiments have different time steps, from {step_in_words(shortest, dated)} to "
            f"{step_in_words(longest, dated)}, and lags count samples; give them one step with resample, or give "
            "each its own dynamics with dynamics='separate'"
        )
    check_orientation(sum(map(len, experiments)), len(nodes))
    return Recordings(tuple(experiments), nodes, inputs, tuple(steps), dated, tuple(times), tuple(uneven))


def paired_inputs(parts: list, drives: list) -> tuple[list[np.ndarray], Names]:
    frames = matched(drives, "u")
    if len(frames) != len(parts):
        raise InputError(f"y has {len(parts)} experiments but u has {len(frames)}")
    places = [place_of("u", number, len(frames)) for number in range(len(frames))]
    for part, input_part, place in zip(parts, drives, places, strict=True):
        if len(input_part) != len(part):
            raise InputError(f"{place} has {len(input_part)} samples but y has {len(part)}")
        labelled = all(isinstance(table, pd.DataFrame | pd.Series) for table in (part, input_part))
        if labelled and not part.index.equals(input_part.index):
            raise InputError(f"{place} has another index than y; align them, or reset both to pair rows by position")
    return list(map(numbers_in, frames, places)), tuple(frames[0].columns)


def _agreed(step: float, dated: bool, dt: float | None, place: str) -> float:
    if dt is None:
        return float(step)
    if isinstance(dt, bool | np.timedelta64) or not isinstance(dt, Real) or not 0 < dt < np.inf:
        raise InputError(f"dt must be a positive number, not {dt!r}")
    if abs(step / dt - 1) > UNEVEN:
        raise InputError(
            f"dt is {dt:.6g}{' s' * dated}, but the times of {place} are {step_in_words(step, dated)} apart; "
            "give only one of the two"
        )
    return float(dt)


def _check_length(series: np.ndarray, place: str) -> np.ndarray:
    if len(series) < FEWEST_SAMPLES:
        raise InputError(
            f"{place} has {len(series)} samples, and at least {FEWEST_SAMPLES} are needed "
            "(rows are samples, columns are nodes)"
        )
    return series


def _unpadded(series: np.ndarray) -> slice:
    """All but the empty rows at either end, as those that fill up the shorter experiments of a 3-D array."""
    filled = np.flatnonzero(~np.isnan(series).all(axis=1))
    return slice(filled[0], filled[-1] + 1) if filled.size else slice(0)
