"""Half-years, quarters, months and ISO weeks, as statistics offices write them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
from jaxtyping import Float

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
MONTHS = {name[:end]: number for number, name in enumerate(_MONTH_NAMES, start=1) for end in (3, 4, None)}
_MONTHS_LONG = {"half": 6, "quarter": 3, "month": 1}
_MARKS = {"half": "[hs]", "quarter": "quarter|qtr|[qkt]", "month": "m", "week": "week|wk|[kc]?w"}

_YEAR, _GAP = r"(?P<year>[12]\d{3})", r"[-_ ./:,]{0,2}"
_NAME = f"(?P<number>{'|'.join(MONTHS)})"
_FORMS = [
    (unit, re.compile(form, re.IGNORECASE))
    for unit, form in [
        *((unit, rf"{_YEAR}{_GAP}(?:{mark}) ?(?P<number>\d\d?)") for unit, mark in _MARKS.items()),
        *((unit, rf"(?:{mark}) ?(?P<number>\d\d?){_GAP}{_YEAR}") for unit, mark in _MARKS.items()),
        ("week", rf"{_YEAR}-?w(?P<number>\d\d)-?(?P<day>[1-7])"),
        ("quarter", rf"(?P<number>[1-4])(?:st|nd|rd|th|\.)? ?(?:quarter|quartal|q){_GAP}{_YEAR}"),
        ("quarter", rf"{_YEAR}[-_ :](?P<number>iv|i{{1,3}})"),
        ("quarter", r"q(?P<number>[1-4])[- /]'?(?P<year>\d\d)"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}\.?"),
        ("month", rf"{_NAME}{_GAP}{_YEAR}"),
        ("month", rf"{_NAME}[- ]'?(?P<year>\d\d)"),
        ("month", rf"{_YEAR}[-/](?P<number>0?[1-9]|1[012])"),
        ("month", rf"(?P<number>0?[1-9]|1[012])[-/]{_YEAR}"),
    ]
]
_ANY_FORM = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", form.pattern) for _, form in _FORMS), re.IGNORECASE)
_NUMERALS = MONTHS | {"i": 1, "ii": 2, "iii": 3, "iv": 4}


def is_period(cell: str) -> bool:
    return _ANY_FORM.fullmatch(cell) is not None and not cell.endswith((" m2", " m3"))  # areas and volumes


def read_periods(cells: Sequence[str]) -> pd.DatetimeIndex | None:
    """The first day of each, if all are periods of one length that exist."""
    starts, units = {}, set()
    for cell in dict.fromkeys(cells):
        unit, match = next(((unit, match) for unit, form in _FORMS if (match := form.fullmatch(cell))), ("", None))
        if match is None:
            return None
        year, number = int(match["year"]), _NUMERALS.get(match["number"].lower()) or int(match["number"])
        if year < 100:  # recordings lie in the past, or not far ahead
            year += 2000 if 2000 + year <= date.today().year + 10 else 1900
        try:
            starts[cell] = start_of(unit, year, number, int(match.groupdict().get("day", 1)))
        except ValueError:
            return None
        units.add(unit)
    return pd.DatetimeIndex([starts[cell] for cell in cells]) if len(units) == 1 else None


def packed_periods(numbers: Float[np.ndarray, " row"]) -> Iterator[pd.DatetimeIndex]:
    """Every way to read numbers like 202403 as months or weeks, and like 20241 as quarters."""
    for unit, base in [("quarter", 10), ("month", 100), ("week", 100)]:
        years, within = np.divmod(numbers, base)
        if np.all((years > 1700) & (years < 2200) & (within % 1 == 0)) and np.ptp(years):
            with suppress(ValueError):
                yield pd.DatetimeIndex([start_of(unit, *map(int, pair)) for pair in zip(years, within, strict=True)])


def start_of(unit: str, year: int, number: int, weekday: int = 1) -> date:
    """Raises ValueError if the year has no such period."""
    if unit == "week":
        return date.fromisocalendar(year, number, weekday)
    return date(year, (number - 1) * _MONTHS_LONG[unit] + 1, 1)
