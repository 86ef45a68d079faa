"""Rows in order on an even grid of times, with NaN where a sample was skipped."""

import re
from collections.abc import Hashable
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxvbnet._data.dates.durations import step_as_option
from jaxvbnet._errors import InputError, warn

UNIT = r"(\s*[(\[].*[)\]]|[ _./](s|ms|us|ns|secs?|seconds|min|minutes|h|hrs?|hours|d|days|utc))?"
FEWEST_SAMPLES = 4
UNEVEN = 0.25  # of the usual step; leaves room for months, and for rounded times

_TIME_NAME = re.compile(r"(time|date)[ _]?(stamp|time|point|step)?s?" + UNIT, re.IGNORECASE)
_MOST_SLOTS = 20  # a row; a grid that is emptier than this is none
_DAY = 86400.0
LONGEST_GAP = 200  # rows; a longer pause is shortened to this

Step = float | str | timedelta
Slots = Int[np.ndarray, " row"]


class Grid(NamedTuple):
    slots: Slots  # each row's sample
    step: float  # between samples; NaN unless the index is a time
    warning: str | None = None  # if the times fit no grid, so that each row simply follows the last


def is_time_name(name: Hashable) -> bool:
    return isinstance(name, str) and _TIME_NAME.fullmatch(name) is not None


def as_numbers(index: pd.Index) -> Float[np.ndarray, " row"]:
    """Dates and durations in seconds from the first row."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray(index - index[0]) / np.timedelta64(1, "s")
    return index.to_numpy(float, na_value=np.nan)


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)


def is_timed(index: pd.Index) -> bool:
    return is_dated(index) or (is_time_name(index.name) and index.dtype.kind in "iuf")


def is_calendar(step: float, dated: bool) -> bool:
    """Whether the steps of a grid count as equal, as months and working days do."""
    return dated and step >= (1 - UNEVEN) * _DAY


def even_grid(index: pd.Index, place: str, resample: Step | None) -> tuple[Slots, float]:
    """For a model that cannot take uneven times, and so with a warning about them."""
    slots, step, warning = grid_of(index, place, resample)
    if warning:
        warn(warning)
    return slots, step


def grid_of(index: pd.Index, place: str, resample: Step | None) -> Grid:
    if not is_timed(index):
        if resample is not None:
            raise InputError(
                f"resampling needs times, and {place} has none: index it by dates, or name its index 'time'"
            )
        return Grid(np.arange(len(index)), np.nan)
    if index.hasnans:
        raise InputError(f"{place}, row {index.isna().argmax()}: the time is missing")
    if index.has_duplicates:
        row = int(index.duplicated().argmax())
        raise InputError(
            f"{place}, row {row}: the time {index[row]} is repeated; "
            "remove one of the two rows, or pass separate experiments as a list"
        )
    if index.is_monotonic_increasing:
        return _grid_of_sorted(index, place, resample)
    grid = _grid_of_sorted(index.sort_values(), place, resample)
    return grid._replace(slots=grid.slots[index.argsort().argsort()])


def nearest_slots(index: pd.Index, step: float) -> Slots:
    """On a grid from the earliest time, however empty that is."""
    times = as_numbers(index)
    counts, places = np.unique(np.round((times - times.min()) / step), return_inverse=True)
    return _with_short_pauses(counts)[places]


def placed(values: Float[np.ndarray, "row channel"], slots: Slots) -> Float[np.ndarray, "sample channel"]:
    """The mean of the rows in each slot. An empty one stays NaN: interpolation would look into the future."""
    if np.array_equal(slots, np.arange(len(slots))):
        return values
    return pd.DataFrame(values).groupby(slots).mean().reindex(range(slots.max() + 1)).to_numpy()


def sample_times(index: pd.Index, slots: Slots) -> Float[np.ndarray, " sample"] | None:
    """The true time of each sample, if the index tells it. Dates are in seconds from 1970, in UTC if zoned."""
    if not is_timed(index):
        return None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    start = 0.0
    if is_dated(index):
        start = index[0].timestamp() if isinstance(index, pd.DatetimeIndex) else index[0].total_seconds()
    counts = np.bincount(slots)
    filled = np.flatnonzero(counts)
    means = np.bincount(slots, as_numbers(index))[filled] / counts[filled]
    return start + np.interp(np.arange(len(counts)), filled, means)


def working_days(index: pd.Index) -> Int[np.ndarray, " row"] | None:
    """The count of each, if the sorted dates are daily and leave out every weekend. Monday then follows Friday."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2 or (dates.day_of_week > 4).any():
        return None
    days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    counts = np.busday_count(days[0], days)
    daily = np.diff(counts).min() == np.median(np.diff(counts)) == 1
    return counts if daily and counts[-1] < (days[-1] - days[0]).astype(int) else None


def _grid_of_sorted(index: pd.Index, place: str, resample: Step | None) -> Grid:
    times, dated = as_numbers(index), is_dated(index)
    if len(times) == 1:
        return Grid(np.zeros(1, int), np.nan)
    if resample is not None:
        step = _step_length(resample, dated)
        half = 0.5 + 1e-9 + 4 * np.spacing(np.abs(times).max()) / step  # rounding must not decide a tie
        slots = _with_short_pauses(np.floor((times - times[0]) / step + half))
        if slots[-1] > _MOST_SLOTS * len(slots):
            raise InputError(
                f"at this time step {len(slots)} rows fill under 5% of their span; resample with a longer one"
            )
        return Grid(slots, step)
    if (days := working_days(index)) is not None:
        return Grid(_with_short_pauses(days), _DAY)

    steps = np.diff(times)
    for step in np.quantile(steps, [0.5, 0.1], method="lower"):  # the second if most samples were skipped
        step = steps[np.abs(steps / step - 1) <= UNEVEN].mean()
        counts = np.round(steps / step)
        whole = (counts >= 1) & ((np.abs(steps / step - counts) <= UNEVEN) | (counts > LONGEST_GAP / 10))
        slots = _with_short_pauses(np.append(0, np.cumsum(counts)))
        if whole.all() and slots[-1] <= _MOST_SLOTS * len(slots):
            return Grid(slots, step)
    usual = np.median(steps)
    uneven = np.flatnonzero(np.abs(steps / usual - 1) > UNEVEN)
    if not uneven.size:
        return Grid(np.arange(len(times)), usual)
    example = step_as_option(usual, dated)
    warning = (
        f"{place}: the time step is uneven at {index[uneven[0] + 1]} ({len(uneven)} in all), but the samples are taken "
        f"as evenly spaced; put them on an even grid with resample={example!r} or --resample {example}"
    )
    return Grid(np.arange(len(times)), usual, warning)


def _with_short_pauses(counts: Float[np.ndarray, " row"]) -> Slots:
    return np.append(0, np.cumsum(np.minimum(np.diff(counts), LONGEST_GAP + 1))).astype(int)


def _step_length(step: Step, dated: bool) -> float:
    with suppress(ValueError, TypeError):
        if not dated and isinstance(step, Real | str):
            length = float(step)
        elif isinstance(step, timedelta | np.timedelta64) or re.search("[a-zA-Z]", step):  # type: ignore[arg-type]
            length = pd.Timedelta(step) / pd.Timedelta(seconds=1) if dated else 0
        else:
            length = 0
        if 0 < length < np.inf:
            return length
    wanted = "a duration such as '15min'" if dated else "a positive number in the time's own unit"
    raise InputError(f"resample must be {wanted}, not {step!r}")
