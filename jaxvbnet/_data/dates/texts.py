"""Dates, hours and durations in text."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxvbnet._data.dates.centuries import with_centuries
from jaxvbnet._data.dates.periods import is_period, read_periods
from jaxvbnet._data.readers.quiet import silenced

_DATE_OR_HOUR = re.compile(
    r"\d[-/]\d+[-/]\d|\d\.\d\d?\.\d|^\d{4}-\d\d$|\d:\d\d|\d[ -][a-z]{3,}\.?,?[ -]\d|^[a-z]{3,}\.? \d+,? \d{4}", re.I
)
_SHORT_YEAR = re.compile(
    r"(?<![\d:])\d\d?[-/. ](\d\d?|[a-z]{3,}\.?)[-/. ]\d\d(?![\d:])"  # 31/01/99 or 31 Jan 99
    r"|^[a-z]{3,}\.? \d\d?,? \d\d(?![\d:])"  # Jan 31, 99
    r"|^([a-z]{3,}|\dq|q\d)[-/ ]?'?\d\d$",  # Jan-99, 1Q99 or Q1 99
    re.I,
)
_HOUR = re.compile(r"\d\d?:\d\d(:[\d.]+)?")
_DURATION = re.compile(r"-?\d+ days?,? \+?\d\d?:\d\d:[\d.]+")
_SPAN = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")  # a week, as pandas writes it
_ABOUT_GUESSES = "Could not infer format|Parsing dates in|Parsed string"


def is_date(cell: str) -> bool:
    return _DATE_OR_HOUR.search(cell) is not None or is_period(cell)


def date_readings(cells: Sequence[str], date_format: str | None = None, year_first: bool = False) -> list[pd.Index]:
    """Every way to read all of the cells. A year of two digits comes last, unless `year_first`."""
    if not date_format and is_period(cells[0]):
        return [] if (periods := read_periods(cells)) is None else [periods]
    if _DURATION.fullmatch(cells[0]):
        with suppress(ValueError, OverflowError):
            return [pd.to_timedelta(list(cells))]
    texts = [span[1] if (span := _SPAN.fullmatch(cell)) else cell for cell in cells] if "/" in cells[0] else list(cells)
    guesses: list[dict] = [{"dayfirst": False}, {"dayfirst": True}, {"format": "ISO8601"}]
    if year_first:
        guesses = [{"yearfirst": True}]
    elif re.match(r"\d{4}\D", texts[0]):  # nobody writes the day between the year and the month
        del guesses[1]
    readings: list[pd.Index] = []
    for options in [{"format": date_format}] if date_format else guesses:
        with suppress(ValueError, OverflowError), silenced(message=_ABOUT_GUESSES):
            times = pd.to_datetime(texts, utc=True, **options).tz_localize(None)
            if _HOUR.fullmatch(texts[0]):  # hours without a date can pass midnight
                seconds = (times - times[0].normalize()).total_seconds().to_numpy()
                readings.append(pd.to_timedelta(np.unwrap(seconds, period=24 * 3600), unit="s"))
            elif not times.hasnans:
                readings.append(_in_centuries(times) if has_short_year(texts[0], date_format) else times)
    return readings


def has_short_year(cell: str, date_format: str | None) -> bool:
    """Whether a date's year is written with two digits."""
    return "%y" in date_format if date_format else _SHORT_YEAR.search(cell) is not None


def _in_centuries(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """pandas gives each row a century by itself."""
    shifts = with_centuries(times.year.to_numpy() % 100) - times.year.to_numpy()
    moved = times.to_numpy(copy=True)
    for shift in np.unique(shifts).tolist():
        moved[shifts == shift] = times[shifts == shift] + pd.DateOffset(years=shift)
    return pd.DatetimeIndex(moved)
