"""New data in the order of a network's channels and samples, and results back in the shape that the data had."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._data.containers.foreign import library_of
from jaxvbnet._data.containers.levels import is_positional, numbers_as_names
from jaxvbnet._data.frames import Data, Names, as_frame, check_same_columns, input_parts, numbers_in, place_of, split
from jaxvbnet._data.recordings import paired_inputs
from jaxvbnet._data.timeline import (
    UNEVEN,
    Slots,
    even_grid,
    grid_of,
    is_calendar,
    is_dated,
    is_timed,
    nearest_slots,
    placed,
    sample_times,
)
from jaxvbnet._data.unmeasured import without_codes
from jaxvbnet._errors import InputError, listing, warn
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.preprocessing import codes_of


@dataclass(frozen=True, eq=False)
class Aligned:
    """One experiment."""

    given: Any
    frame: pd.DataFrame  # what was given, under the network's names
    values: Float[np.ndarray, "sample channel"]
    slots: Slots
    step: float
    times: Float[np.ndarray, " sample"] | None = None  # in the network's steps, if it is in continuous time

    def shaped(self, result: Float[np.ndarray, "sample node"], nodes: Names) -> Any:  # noqa: ANN401
        """A frame, a series or an array, with the rows and columns of what was given."""
        values = result[self.slots][:, _places(nodes, tuple(self.frame.columns))]
        if isinstance(self.given, pd.DataFrame):
            return pd.DataFrame(values, self.given.index, self.given.columns)
        if isinstance(self.given, pd.Series):
            return pd.Series(values[:, 0], self.given.index, name=self.given.name)
        return values.reshape(np.shape(self.given))


def aligned(posterior: Posterior, y: Data, u: Data | None, even: bool = False) -> list[Aligned]:
    """A network in continuous time takes any times, and rounds them to its steps if the caller needs them `even`."""
    whole = split(y, "y")
    parts = whole.parts
    places = [place_of("y", number, len(parts)) for number in range(len(parts))]
    frames = [named(part, "y", place, posterior.nodes) for part, place in zip(parts, places, strict=True)]
    values = [in_order(frame, place, posterior.nodes) for frame, place in zip(frames, places, strict=True)]
    values = [without_codes(part, codes_of(posterior)) for part in values]
    if u is None and posterior.inputs:
        raise InputError(f"the network has the inputs {listing(posterior.inputs)}, so u is needed")
    if u is not None:
        given = input_parts(y, whole, u)
        paired_inputs(parts, given)  # for its checks
        drives = [in_order(named(part, "u", "u", posterior.inputs), "u", posterior.inputs) for part in given]
        values = [np.hstack(pair) for pair in zip(values, drives, strict=True)]
    place = at_own_times if posterior.continuous and not even else on_grid
    return [place(posterior, *arguments) for arguments in zip(parts, frames, values, places, strict=True)]


def one_experiment(posterior: Posterior, y: Data, u: Data | None, because: str, even: bool = False) -> Aligned:
    part, *others = aligned(posterior, y, u, even)
    if others:
        raise InputError(f"{because} one experiment, and y has {len(others) + 1}")
    return part


def reassembled(y: Data, parts: list[Aligned], results: list) -> Any:  # noqa: ANN401
    """The results of the experiments, held as `y` holds them. Other libraries' objects give pandas frames."""
    if parts[0].given is y:
        return results[0]
    if isinstance(y, list | tuple):
        return results
    if isinstance(y, pd.DataFrame | pd.Series) and (rows := split(y, "y").rows) is not None:
        return pd.concat(results).iloc[np.argsort(np.concatenate(rows))].set_axis(y.index)
    if isinstance(y, pd.DataFrame | pd.Series) or library_of(y):
        return results if len(results) > 1 else results[0]
    return np.array(results)


def on_grid(
    posterior: Posterior, given: object, frame: pd.DataFrame, values: np.ndarray, place: str, with_inputs: bool = True
) -> Aligned:
    """`with_inputs` says that the last columns of `values` are the inputs."""
    point, dated = posterior.operating_point, is_dated(frame.index)
    comparable = is_timed(frame.index) and dated == point.dated and np.isfinite(point.steps).all()
    if comparable and posterior.continuous and _is_off_grid(frame.index, place, posterior.dt):
        warn(
            f"the times of {place} are rounded to steps of {Clock.of(posterior).words(posterior.dt)}, "
            "since only predict and fitness take them as they are"
        )
        slots, held = nearest_slots(frame.index, posterior.dt), len(posterior.inputs) * with_inputs
        return Aligned(given, frame, _inputs_held(placed(values, slots), slots, held), slots, posterior.dt)
    resample = None
    if comparable and posterior.settings["resample"]:
        resample = pd.Timedelta(seconds=posterior.dt) if dated else posterior.dt
    slots, step = even_grid(frame.index, place, resample)
    if comparable and np.all(np.abs(step / point.steps - 1) > UNEVEN):
        found, fitted = (
            Clock(length, dated).words(length) if dated else f"{length:.6g}" for length in (step, posterior.dt)
        )
        raise InputError(
            f"{place} has a time step of {found}, but the network was inferred at {fitted}; "
            "resample the data to that step"
        )
    return Aligned(given, frame, placed(values, slots), slots, step)


def _is_off_grid(index: pd.Index, place: str, dt: float) -> bool:
    _, step, uneven = grid_of(index, place, None)
    return bool(uneven) or abs(step / dt - 1) > UNEVEN


def _inputs_held(values: Float[np.ndarray, "sample channel"], slots: Slots, inputs: int) -> np.ndarray:
    """In continuous time, an input keeps its value until its next sample."""
    filled, first = np.unique(slots), values.shape[1] - inputs
    latest = filled[np.searchsorted(filled, np.arange(len(values)), side="right") - 1]
    return np.hstack([values[:, :first], values[latest, first:]])


def at_own_times(posterior: Posterior, given: object, frame: pd.DataFrame, values: np.ndarray, place: str) -> Aligned:
    point, dated = posterior.operating_point, is_dated(frame.index)
    slots, step, uneven = grid_of(frame.index, place, None)
    times, rows = sample_times(frame.index, slots), np.arange(slots.max() + 1.0)
    if times is None or dated != point.dated or np.isnan(point.steps).any() or len(rows) == 1:
        return replace(on_grid(posterior, given, frame, values, place), times=rows)
    times = step * rows if is_calendar(step, dated) and not uneven else times - times[0]
    return Aligned(given, frame, placed(values, slots), slots, step, times / posterior.dt)


def named(part: object, argument: str, place: str, names: Names) -> pd.DataFrame:
    """Columns without names of their own are taken in the network's order."""
    frame = as_frame(part, argument, place)  # type: ignore[arg-type]
    if not len(frame):
        raise InputError(f"{place} has no samples")
    labelled = False
    if isinstance(part, pd.DataFrame) and (renamed := numbers_as_names(part.columns, names)) is not None:
        return frame.set_axis(labels(tuple(renamed)), axis=1)
    if isinstance(part, pd.DataFrame):  # a slice of a frame without names is a range too
        is_slice = isinstance(part.columns, pd.RangeIndex) and all(isinstance(name, str) for name in names)
        labelled = not is_positional(part.columns) and not (is_slice and part.columns.is_monotonic_increasing)
    elif isinstance(part, pd.Series) or library_of(part):
        labelled = list(frame.columns) != [f"{argument}{number}" for number in range(frame.shape[1])]
    if labelled or set(frame.columns) == set(names):
        check_same_columns(tuple(frame.columns), place, names, "the network")
        return frame
    if frame.shape[1] != len(names):
        raise InputError(f"{place} has {frame.shape[1]} columns, but the network has {len(names)} of them")
    return frame.set_axis(labels(names), axis=1)


def in_order(frame: pd.DataFrame, place: str, names: Names) -> Float[np.ndarray, "row name"]:
    return numbers_in(frame, place)[:, _places(tuple(frame.columns), names)]


def labels(names: Names) -> pd.Index:
    return pd.Index(list(names), tupleize_cols=False)


def _places(names: Names, wanted: Names) -> list[int]:
    place = {name: number for number, name in enumerate(names)}
    return [place[name] for name in wanted]
