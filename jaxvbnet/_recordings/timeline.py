"""Rows in order on an even grid of times, with NaN where a sample was skipped."""

import re
from collections.abc import Hashable
from contextlib import suppress
from datetime import timedelta
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxvbnet._errors import InputError, warn

UNIT = r"(\s*[(\[].*[)\]]|[ _./](s|ms|us|ns|secs?|seconds|min|minutes|h|hrs?|hours|d|days|utc))?"
UNEVEN = 0.25  # of the usual step; leaves room for months, and for rounded times

_TIME_NAME = re.compile(r"(time|date)[ _]?(stamp|time|point|step)?s?" + UNIT, re.IGNORECASE)
_LONGEST_GAP = 200  # rows; a longer pause is shortened to this

Step = float | str | timedelta


def is_time_name(name: Hashable) -> bool:
    return isinstance(name, str) and _TIME_NAME.fullmatch(name) is not None


def as_numbers(index: pd.Index) -> Float[np.ndarray, " row"]:
    """Dates and durations in seconds from the first row."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return (index.values - index.values[0]) / np.timedelta64(1, "s")
    return index.to_numpy(float, na_value=np.nan)


def on_even_grid(
    values: Float[np.ndarray, "row channel"], index: pd.Index, place: str, resample: Step | None
) -> tuple[Float[np.ndarray, "sample channel"], float | None]:
    """The samples and the step between them. Unless the index is a time, rows stay as they are without a step."""
    dated = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    if not dated and not (is_time_name(index.name) and index.dtype.kind in "iuf"):
        if resample is not None:
            raise InputError(
                f"resampling needs times, and {place} has none: index it by dates, or name its index 'time'"
            )
        return values, None
    if index.hasnans:
        raise InputError(f"{place}, row {index.isna().argmax()}: the time is missing")
    if index.has_duplicates:
        row = int(index.duplicated().argmax())
        raise InputError(
            f"{place}, row {row}: the time {index[row]} is repeated; "
            "remove one of the two rows, or pass separate experiments as a list"
        )
    if not index.is_monotonic_increasing:
        values, index = values[index.argsort()], index.sort_values()
    times = as_numbers(index)
    if resample is not None:
        step = _step_length(resample, dated)
        return _placed(values, np.floor((times - times[0]) / step + 0.5)), step

    steps = np.diff(times)
    for step in np.quantile(steps, [0.5, 0.1], method="lower"):  # the second if most samples were skipped
        step = steps[np.abs(steps / step - 1) <= UNEVEN].mean()
        counts = np.round(steps / step)
        if np.all((counts >= 1) & ((np.abs(steps / step - counts) <= UNEVEN) | (counts > _LONGEST_GAP / 10))):
            return _placed(values, np.append(0, np.cumsum(counts))), step
    usual = np.median(steps)
    uneven = np.flatnonzero(np.abs(steps / usual - 1) > UNEVEN)
    example = f"{usual:.6g}" + "s" * dated
    warn(
        f"{place}: the time step is uneven at {index[uneven[0] + 1]} ({len(uneven)} in all), but the samples are taken "
        f"as evenly spaced; put them on an even grid with resample={example!r} or --resample {example}"
    )
    return values, usual


def _placed(values: Float[np.ndarray, "row channel"], slots: np.ndarray) -> Float[np.ndarray, "sample channel"]:
    """The mean of the rows in each slot. Nothing is interpolated: that would carry the future into the past."""
    rows: Int[np.ndarray, " row"] = np.append(0, np.cumsum(np.minimum(np.diff(slots), _LONGEST_GAP + 1))).astype(int)
    if np.array_equal(rows, np.arange(len(rows))):
        return values
    if rows[-1] > 20 * len(rows):
        raise InputError(f"at this time step {len(rows)} rows fill under 5% of their span; resample with a longer one")
    return pd.DataFrame(values).groupby(rows).mean().reindex(range(rows[-1] + 1)).to_numpy()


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
