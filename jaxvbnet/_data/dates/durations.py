"""Time as people read it: "1 quarter" or "15 min", and the units of the axes of time and frequency."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from jaxvbnet._data.cycles.periods import CALENDAR


class Unit(NamedTuple):
    singular: str
    plural: str
    length: float  # in the unit of `dt`

    def words(self, duration: float) -> str:
        count = f"{float(f'{duration / self.length:.4g}'):.12g}"  # four digits, without an exponent
        return f"{count} {self.singular if count == '1' else self.plural}"


class Scale(NamedTuple):
    """An axis shows `values * factor`, in `unit`."""

    unit: str
    factor: float


_DAY, _SECOND = Unit("day", "days", CALENDAR["day"]), Unit("s", "s", 1)
_SYMBOLS = {"h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_OF_THE_CLOCK = _DAY, *(Unit(symbol, symbol, length) for symbol, length in _SYMBOLS.items())
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_UNEQUAL_MONTHS = 0.03  # how far the mean of a few months can lie from a twelfth of a year
_ROUNDING = 1e-4  # of times in a file
_MOST_UNITS = 1000  # beyond, a fraction of a larger unit reads better
_FEWEST_TICKS = 4


@dataclass(frozen=True)
class TimeStep:
    """The time between samples: in seconds if `dated`, and NaN if nothing told it."""

    step: float
    dated: bool

    def words(self, duration: float) -> str:
        """A duration in the unit of `dt`, such as a delay, as "1 quarter", "15 min" or "3 samples". NaN gives ""."""
        if not math.isfinite(duration):
            return ""
        units = self._units()
        if duration == 0:
            return self.unit().words(0)
        counts = [(unit, abs(duration) / unit.length) for unit in units]
        whole = [unit for unit, count in counts if _is_whole(count) and count < _MOST_UNITS]
        return [*whole, *(unit for unit, count in counts if count >= 2), units[-1]][0].words(duration)

    def unit(self, span: float = 0) -> Unit:
        """The largest that fits into one step, or several times into `span`."""
        units, room = self._units(), max(self.step, span / _FEWEST_TICKS) * (1 + _ROUNDING)
        return next((unit for unit in units if unit.length <= room), units[-1])

    def time_scale(self, span: float = 0) -> Scale:
        """For times in the unit of `dt`, on an axis as long as `span`."""
        unit = self.unit(span)
        return Scale(unit.plural, 1 / unit.length)

    def frequency_scale(self, *, cycles: bool = False) -> Scale:
        """For `omega`, in radians a unit of `dt`: "rad/quarter", or with `cycles`, "cycles/quarter" and "Hz"."""
        unit = _SECOND if self.dated and self.step < 1 else self.unit()
        if not cycles:
            return Scale(f"rad/{unit.singular}", unit.length)
        return Scale("Hz" if unit == _SECOND else f"cycles/{unit.singular}", unit.length / math.tau)

    def _units(self) -> tuple[Unit, ...]:
        """Those that suit this step, largest first. Months differ in length, so the step itself measures them."""
        if math.isnan(self.step) or (self.step == 1 and not self.dated):
            return (Unit("sample", "samples", 1),)
        if not self.dated:
            return (Unit("time unit", "time units", 1),)
        days, months = self.step / _DAY.length, 12 * self.step / CALENDAR["year"]
        if _is_whole(months, _UNEQUAL_MONTHS) and (days >= 365 or not _is_whole(days, 1e-9)):
            name = next(name for name, length in _MONTHS.items() if round(months) % length == 0)
            return (Unit(name, f"{name}s", self.step * _MONTHS[name] / round(months)),)
        return (Unit("week", "weeks", CALENDAR["week"]),) if _is_whole(days / 7) else _OF_THE_CLOCK


def step_in_words(step: float, dated: bool) -> str:
    return TimeStep(step, dated).words(step) if dated else f"{step:.6g}"


def step_as_option(step: float, dated: bool) -> str:
    """As `resample` takes it, which knows no months."""
    return TimeStep(1, dated).words(step).replace(" ", "").replace("µ", "u") if dated else f"{step:.6g}"


def _is_whole(count: float, tolerance: float = _ROUNDING) -> bool:
    return round(count) >= 1 and abs(count - round(count)) <= tolerance * count
