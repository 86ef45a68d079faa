"""Dates, hours and durations in text."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxvbnet._data.dates.periods import is_period, read_periods
from jaxvbnet._data.readers.quiet import silenced

_DATE_OR_HOUR = re.compile(
    r"\d[-/]\d+[-/]\d|\d\.\d\d?\.\d|^\d{4}-\d\d$|\d:\d\d|\d[ -][a-z]{3,}\.?,?[ -]\d|^[a-z]{3,}\.? \d+,? \d{4}", re.I
)
_HOUR = re.compile(r"\d\d?:\d\d(:[\d.]+)?")
_DURATION = re.compile(r"-?\d+ days?,? \+?\d\d?:\d\d:[\d.]+")
_SPAN = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")  # a week, as pandas writes it
_ABOUT_GUESSES = "Could not infer format|Parsing dates in|Parsed string"


def is_date(cell: str) -> bool:
    return _DATE_OR_HOUR.search(cell) is not None or is_period(cell)


def date_readings(cells: Sequence[str], date_format: str | None = None) -> list[pd.Index]:
    """Every way to read all of the cells."""
    if not date_format and is_period(cells[0]):
        return [] if (periods := read_periods(cells)) is None else [periods]
    if _DURATION.fullmatch(cells[0]):
        with suppress(ValueError, OverflowError):
            return [pd.to_timedelta(list(cells))]
    texts = [span[1] if (span := _SPAN.fullmatch(cell)) else cell for cell in cells] if "/" in cells[0] else list(cells)
    guesses: list[dict] = [{"dayfirst": False}, {"dayfirst": True}, {"format": "ISO8601"}]
    if re.match(r"\d{4}\D", texts[0]):  # nobody writes the day between the year and the month
        del guesses[1]
    readings: list[pd.Index] = []
    for options in [{"format": date_format}] if date_format else guesses:
        with suppress(ValueError, OverflowError), silenced(message=_ABOUT_GUESSES):
            times = pd.to_datetime(texts, utc=True, **options).tz_localize(None)
            if _HOUR.fullmatch(texts[0]):  # hours without a date can pass midnight
                seconds = (times - times[0].normalize()).total_seconds().to_numpy()
                readings.append(pd.to_timedelta(np.unwrap(seconds, period=24 * 3600), unit="s"))
            elif not times.hasnans:
                readings.append(times)
    return readings
