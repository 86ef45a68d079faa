"""Dates that a spreadsheet or MATLAB has left as a count of days."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

_DAYS_IN_1970 = 25_569, 719_529  # in Excel, and in MATLAB
_EARLIEST, _LATEST = 0, 36_525  # days from 1970; smaller numbers are more often the dates of R, SAS or Stata
_DATE_NAME = re.compile(r"(.*[ _.])?(date|datum|datetime|datenum)s?([ _.].*)?", re.IGNORECASE)


def serial_dates(name: str, values: Float[np.ndarray, " row"]) -> pd.DatetimeIndex | None:
    """Numbers of that size are dates under a name like "date", or if their step is one like 1/24."""
    for days in (values - origin for origin in _DAYS_IN_1970):
        if days.min() >= _EARLIEST and days.max() <= _LATEST and (_DATE_NAME.fullmatch(name) or _divides_a_day(days)):
            seconds = np.round(86400 * days)
            seconds = seconds if len(set(seconds)) == len(set(days)) else np.round(86400 * days, 3)
            return pd.to_datetime(seconds, unit="s")
    return None


def _divides_a_day(days: Float[np.ndarray, " row"]) -> bool:
    """Into equal steps of 5 to 60 minutes, which no decimal fraction gives."""
    minutes = 1440 * np.diff(np.unique(days))
    return any(np.sum(np.abs(minutes - step) < 0.02) > len(minutes) / 2 for step in (5, 10, 15, 20, 30, 60))
