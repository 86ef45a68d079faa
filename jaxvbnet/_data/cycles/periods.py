"""Periods that a user gives, and those of the calendar."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from jaxvbnet._errors import InputError

CALENDAR = {"day": 86400.0, "week": 7 * 86400.0, "year": 365.2425 * 86400.0}  # in seconds

Period = float | str | timedelta
CyclesOption = bool | Period | Sequence[Period] | None


class GivenPeriod(NamedTuple):
    length: float
    is_duration: bool  # then the length is in seconds
    written: float | str


def parsed(option: object) -> bool | tuple[GivenPeriod, ...] | None:
    """`Model.cycles`, checked."""
    if option is None or isinstance(option, bool | np.bool_):
        return None if option is None else bool(option)
    several = isinstance(option, list | tuple | range) or getattr(option, "ndim", 0) == 1
    periods = tuple(map(_period, cast(Sequence[object], option) if several else [option]))
    if not periods:
        raise InputError("cycles must be True, False, None or at least one period; for no cycles, give False")
    return periods


def as_written(option: object) -> bool | list[float | str] | None:
    """As JSON can hold it."""
    periods = parsed(option)
    return [period.written for period in periods] if isinstance(periods, tuple) else periods


def lengths(periods: Sequence[GivenPeriod], dated: bool, step: float, span: float) -> list[float]:
    """In the unit of the time step, shortest first. `span` is that of the longest segment."""
    hint = "; with dates a number means seconds, so give a duration such as '24h'"
    for length, is_duration, written in periods:
        if is_duration and not dated:
            raise InputError(
                f"cycles: the period {written!r} is a duration, but the data have no dates; "
                "give a number in the unit of the time step"
            )
        if length < 2 * step * (1 - 1e-6):
            raise InputError(
                f"cycles: the period {written!r} is shorter than two samples, which are {in_words(step, dated)} apart"
                + hint * (dated and not is_duration)
            )
        if length > span * (1 + 1e-2):
            raise InputError(
                f"cycles: the period {written!r} is longer than the longest unbroken recording, "
                f"of {in_words(span, dated)}; so slow a cycle is a trend, which detrend removes"
            )
    return sorted({period.length for period in periods})


def in_words(period: float, dated: bool) -> str:
    if not dated:
        return f"{period:.5g}"
    units = {"year": CALENDAR["year"], "week": CALENDAR["week"], "day": CALENDAR["day"]}
    if whole := [name for name, length in units.items() if period == length]:
        return f"1 {whole[0]}"
    larger = [(name, size) for name, size in (("days", 86400), ("h", 3600), ("min", 60)) if period >= 2 * size]
    name, size = [*larger, ("s", 1)][0]
    return f"{period / size:.5g} {name}"


def _period(value: object) -> GivenPeriod:
    with suppress(ValueError, OverflowError):
        if isinstance(value, str) and value in CALENDAR:
            return GivenPeriod(CALENDAR[value], True, value)
        if isinstance(value, timedelta | np.timedelta64) or (isinstance(value, str) and re.search("[a-zA-Z]", value)):
            if (seconds := pd.Timedelta(value) / pd.Timedelta(seconds=1)) > 0:
                return GivenPeriod(seconds, True, str(value))
        elif isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf:
            return GivenPeriod(float(value), False, float(value))
    raise InputError(
        "cycles must be True, False, None or periods, each a positive number or a duration such as '24h' or 'year', "
        f"not {value!r}"
    )
