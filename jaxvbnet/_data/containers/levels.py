"""The labels of rows and columns: which are names, and which level of a MultiIndex is the time."""

from collections.abc import Hashable, Sequence
from datetime import date, timedelta
from numbers import Integral

import numpy as np
import pandas as pd

from jaxvbnet._data.dates.parts import coarseness, counted, part_number, unit_named
from jaxvbnet._data.dates.texts import date_readings, is_date
from jaxvbnet._data.readers.names import is_channel_name, is_entity_name, is_marker_name, tells_time
from jaxvbnet._data.timeline import FEWEST_SAMPLES, as_numbers, is_dated, is_time_name
from jaxvbnet._errors import InputError, listing


def is_positional(labels: pd.Index) -> bool:
    """Whether they are the 0, 1, 2, ... of a frame without names. pandas keeps evenly spaced names in a range too."""
    return isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(labels)))


def numbers_as_names(labels: pd.Index, names: Sequence[Hashable]) -> list[Hashable] | None:
    """The `names` that integer labels stand for, if each has one: 2 stands for 2, "2", "y2" or "u2"."""
    if len(labels) == len(names) and all(isinstance(label, Integral) for label in labels):
        for spelled in [list(labels), *([f"{start}{label}" for label in labels] for start in ("", "y", "u"))]:
            if set(spelled) == set(names):
                return spelled
    return None


def time_levels(index: pd.MultiIndex, place: str) -> list[int]:
    """By their dates or their names, or else the only one that can be."""
    levels = [index.unique(level) for level in range(index.nlevels)]
    dated = [number for number, level in enumerate(levels) if _holds_dates(level)]
    named = [number for number, level in enumerate(levels) if tells_time(level.name)]
    if sure := [number for number in named if is_time_name(levels[number].name) or number in dated]:
        named = [number for number in named if number in sure or unit_named(levels[number].name)]
    if found := sorted({*dated, *named}):
        return found
    possible = [
        number
        for number, level in enumerate(levels)
        if level.dtype.kind in "iuf"
        and len(level) >= FEWEST_SAMPLES
        and not (is_entity_name(level.name) or is_marker_name(level.name) or is_channel_name(level.name))
    ]
    if len(possible) != 1:
        raise InputError(
            f"{place} has an index with the levels {listing(index.names)}, and it is unclear which is the time; "
            "name that level 'time', as in rename_axis(['entity', 'time'])"
        )
    return possible


def times_of(index: pd.MultiIndex, levels: list[int], place: str) -> pd.Index:
    """Each row's time, as dates or as numbers named "time"."""
    parts = [_as_times(index.get_level_values(level), place) for level in levels]
    dates = [part for part in parts if isinstance(part, pd.DatetimeIndex | pd.PeriodIndex)]
    if len(parts) == 1:
        return parts[0] if is_dated(parts[0]) else parts[0].rename("time")
    if len(dates) == 1 and not dates[0].duplicated().sum() > pd.MultiIndex.from_arrays(parts).duplicated().sum():
        return dates[0]  # the other levels add nothing
    ranks = [coarseness("day" if any(part is date for date in dates) else part.name) for part in parts]
    if len(set(ranks)) < len(ranks):
        raise InputError(f"{place} has several levels that tell the time, {listing([p.name for p in parts])}; keep one")
    numbers = [as_numbers(part) for part in parts]
    units = {unit_named(part.name) or "": number for part, number in zip(parts, numbers, strict=True)}
    if "" in units or dates or (counts := counted(units)) is None:
        counts = np.unique(np.array(numbers)[np.argsort(ranks)], axis=1, return_inverse=True)[1].ravel()
    return pd.Index(counts, name="time")


def _holds_dates(level: pd.Index) -> bool:
    first = level[0] if len(level) else None
    return is_dated(level) or isinstance(first, date | timedelta) or (isinstance(first, str) and is_date(first))


def _as_times(level: pd.Index, place: str) -> pd.Index:
    if is_dated(level) or level.dtype.kind in "iuf":
        return level
    rows, distinct = pd.factorize(level.astype(str), use_na_sentinel=False)
    texts = list(map(str, distinct))
    if is_date(texts[0]):
        readings = date_readings(texts)
        if readings and all(readings[0].equals(other) for other in readings):
            return readings[0][rows].rename(level.name)
    elif not np.isnan(numbers := pd.to_numeric(list(map(part_number, texts)), errors="coerce")).any():
        return pd.Index(numbers[rows], name=level.name)
    raise InputError(
        f"{place}, level {level.name!r}: cannot tell the times from labels like {texts[0]!r}; "
        "convert them to numbers, or with pandas.to_datetime"
    )
