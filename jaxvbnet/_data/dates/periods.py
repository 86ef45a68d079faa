"""Half-years, quarters, months and ISO weeks, as statistics offices write them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._data.dates.centuries import with_centuries

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
MONTHS = {name[:end]: number for number, name in enumerate(_MONTH_NAMES, start=1) for end in (3, 4, None)}
_QUARTERS = {"jan-mar": 1, "apr-jun": 2, "jul-sep": 3, "oct-dec": 4}
_MONTHS_LONG = {"half": 6, "quarter": 3, "month": 1}
_MARKS = {"half": "[hs]", "quarter": "quarter|qtr|[qkt]", "month": "mm?", "week": "week|wk|[kc]?w|u"}

_YEAR, _GAP = r"(?:fy ?)?(?P<year>[12]\d{3})", r"[-_ ./:,]{0,2}"
_NAME = f"(?P<number>{'|'.join(MONTHS)})"
_FORMS = [
    (unit, re.compile(form, re.IGNORECASE))
    for unit, form in [
        *((unit, rf"{_YEAR}{_GAP}(?:{mark}) ?(?P<number>\d\d?)") for unit, mark in _MARKS.items()),
        *((unit, rf"(?:{mark}) ?(?P<number>\d\d?){_GAP}{_YEAR}") for unit, mark in _MARKS.items()),
        ("week", rf"{_YEAR}-?w(?P<number>\d\d)-?(?P<day>[1-7])"),
        ("quarter", rf"(?P<number>[1-4])(?:st|nd|rd|th|\.)? ?(?:quarter|quartal|q){_GAP}{_YEAR}"),
        ("quarter", rf"{_YEAR}[-_ :](?P<number>iv|i{{1,3}})"),
        ("quarter", rf"(?P<number>iv|i{{1,3}})[-/. ]{_YEAR}"),
        ("quarter", rf"{_YEAR} (?P<number>{'|'.join(_QUARTERS)})"),
        ("quarter", rf"(?P<number>{'|'.join(_QUARTERS)}) {_YEAR}"),
        ("quarter", r"(?P<number>[1-4])q(?P<year>\d\d)"),
        ("quarter", r"q(?P<number>[1-4])[- /]'?(?P<year>\d\d)"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}\.?"),
        ("month", rf"{_NAME}{_GAP}{_YEAR}"),
        ("month", rf"{_NAME}[- ]'?(?P<year>\d\d)"),
        ("month", rf"{_YEAR}[年년] ?(?P<number>\d\d?)[月월]"),
        ("unmarked", rf"{_YEAR}[-/:](?P<number>\d\d?)"),
        ("month", rf"(?P<number>0?[1-9]|1[012])[-/]{_YEAR}"),
    ]
]
_ANY_FORM = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", form.pattern) for _, form in _FORMS), re.IGNORECASE)
_AREAS_AND_VOLUMES = " m2", " m3", " mm2", " mm3"
_NUMERALS = MONTHS | _QUARTERS | {"i": 1, "ii": 2, "iii": 3, "iv": 4}


def is_period(cell: str) -> bool:
    return _ANY_FORM.fullmatch(cell) is not None and not cell.endswith(_AREAS_AND_VOLUMES)


def read_periods(cells: Sequence[str]) -> pd.DatetimeIndex | None:
    """The first day of each, if all are periods of one length that exist."""
    periods, units = {}, set()
    for cell in dict.fromkeys(cells):
        unit, match = next(((unit, match) for unit, form in _FORMS if (match := form.fullmatch(cell))), ("", None))
        if match is None:
            return None
        year, number = int(match["year"]), _NUMERALS.get(match["number"].lower()) or int(match["number"])
        periods[cell] = year, number, int(match.groupdict().get("day", 1))
        units.add(unit)
    if "unmarked" in units:
        units = units - {"unmarked"} | {_unmarked_unit(periods)}
    years = np.array([periods[cell][0] for cell in cells])
    if (short := years < 100).any():
        years[short] = with_centuries(years % 100)[short]
    rows = [(year, *periods[cell][1:]) for year, cell in zip(years.tolist(), cells, strict=True)]
    with suppress(ValueError):
        (unit,) = units
        starts = {period: start_of(unit, *period) for period in set(rows)}
        return pd.DatetimeIndex([starts[period] for period in rows])
    return None


def _unmarked_unit(periods: Mapping[str, tuple[int, int, int]]) -> str:
    """Of cells like 2019-3, 2019-41 or the financial year 2019-20. A lone 13 among months is an annual average."""
    years, numbers, _ = np.array(list(periods.values())).T
    if np.ptp(years) and np.all(numbers == (years + 1) % 100):
        return "year"
    if np.ptp(years) and numbers.max() == 4 and all(len(cell) == len("2019-3") for cell in periods):
        return "quarter"
    return "week" if len(set(numbers[numbers > 12])) > 1 else "month"


def packed_periods(numbers: Float[np.ndarray, " row"]) -> Iterator[pd.DatetimeIndex]:
    """Every way to read numbers like 202403, 2024.03 or 3.2024 as months or weeks, and 20241 or 2024.1 as quarters."""
    for unit, base in [("quarter", 10), ("month", 100), ("week", 100)]:
        whole, fraction = np.divmod(numbers, 1)
        for parts in (np.divmod(numbers, base), (whole, fraction * base), (fraction * 10_000, whole)):
            years, within = np.round(parts, 6)
            if np.all((years > 1700) & (years < 2200) & (years % 1 == 0) & (within % 1 == 0)) and np.ptp(years):
                with suppress(ValueError):
                    pairs = zip(years, within, strict=True)
                    yield pd.DatetimeIndex([start_of(unit, *map(int, pair)) for pair in pairs])


def start_of(unit: str, year: int, number: int, weekday: int = 1) -> date:
    """Raises ValueError if the year has no such period."""
    if unit == "year":
        return date(year, 1, 1)
    if unit == "week":
        return date.fromisocalendar(year, number, weekday)
    return date(year, (number - 1) * _MONTHS_LONG[unit] + 1, 1)
