"""A time that is split over several columns, such as a year and a quarter."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._data.dates.periods import MONTHS, start_of
from jaxvbnet._data.timeline import working_days

_CALENDAR = r"((iso|mmwr|epi|fiscal|calendar)[ _]?)?"
_UNITS = {  # coarsest first
    "year": rf"{_CALENDAR}year|yr|yyyy|jahr",
    "half": r"half([-_ ]?year)?|semester",
    "quarter": rf"{_CALENDAR}quarter|qtr|quartal",
    "month": rf"{_CALENDAR}month([ _]?(no|num|number|name))?|mon|monat",
    "week": rf"{_CALENDAR}week([ _]?(no|num|number|of[ _]year))?|wk|woche",
    "day": r"day|doy|day[ _]of[ _](year|month)",
    "hour": r"hours?",
    "minute": r"minutes?",
    "second": r"seconds?",
}
_A_YEAR = {"half": 2, "quarter": 4, "month": 12}
SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_LABEL = re.compile(r"(?:[hsqmw]|kw|wk|week|qtr|quarter) ?(\d\d?)|(\d)(?:st|nd|rd|th)(?: quarter)?", re.IGNORECASE)


def unit_named(name: Hashable) -> str | None:
    return next((unit for unit, form in _UNITS.items() if re.fullmatch(form, str(name), re.IGNORECASE)), None)


def coarseness(name: Hashable) -> int:
    """A key that sorts years first, and names of no unit last."""
    return [*_UNITS, None].index(unit_named(name))


def unit_of_label(cell: str) -> str | None:
    """Of one like M01 or Q3."""
    return (
        {"h": "half", "s": "half", "q": "quarter", "m": "month", "w": "week"}.get(cell[0].lower())
        if _LABEL.fullmatch(cell)
        else None
    )


def part_number(cell: str) -> str:
    """The number of a month's name, or of a label like Q3. Anything else stays."""
    if label := _LABEL.fullmatch(cell):
        return label[1] or label[2]
    return str(MONTHS.get(cell.lower().rstrip("."), cell))


def counted(parts: Mapping[str, Float[np.ndarray, " row"]]) -> Float[np.ndarray, " row"] | None:
    """The time since the earliest row in the finest unit that varies, if the parts, by unit, form calendar dates."""
    finer = [unit for unit in _UNITS if unit in parts and unit != "year"]
    if "year" not in parts or not finer or any(np.any(values % 1) for values in parts.values()):
        return None
    while len(finer) > 1 and not np.ptp(parts[finer[-1]]):
        finer.pop()
    try:
        counts = _counts(parts, finer)
    except (ValueError, OverflowError):
        return None
    return counts - counts.min()


def _counts(parts: Mapping[str, np.ndarray], finer: list[str]) -> np.ndarray:
    years, finest = parts["year"], finer[-1]
    if finest in _A_YEAR:
        if parts[finest].min() < 1 or parts[finest].max() > _A_YEAR[finest]:
            raise ValueError(finest)
        return years * _A_YEAR[finest] + parts[finest]
    unit = "month" if "month" in finer and finest != "week" else "week" if "week" in finer else None
    if finest != "week" and "day" not in parts:
        raise ValueError(finest)
    pairs = list(
        zip(years.astype(int).tolist(), (parts[unit] if unit else years * 0 + 1).astype(int).tolist(), strict=True)
    )
    starts = {pair: start_of(unit or "month", *pair) for pair in set(pairs)}
    days = np.array([starts[pair] for pair in pairs], "datetime64[D]").astype(float)
    if finest == "week":
        return days // 7
    if parts["day"].min() < 1 or parts["day"].max() > {"month": 31, "week": 7, None: 366}[unit]:
        raise ValueError(finest)
    seconds = 86400 * days + sum(length * parts[unit] for unit, length in SECONDS.items() if unit in finer)
    if finest == "day":
        distinct, rows = np.unique(seconds - 86400, return_inverse=True)
        if (working := working_days(pd.to_datetime(distinct, unit="s"))) is not None:
            return working[rows].astype(float)
    return seconds / SECONDS[finest]
