"""The cycles of a result, as a table and as a line of its summary."""

import numpy as np
import pandas as pd

from jaxvbnet._data.cycles.periods import CALENDAR, in_words
from jaxvbnet._data.cycles.record import SOURCES
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.posterior import Posterior

_COLUMNS = {"period": float, "channel": object, "amplitude": float, "share": float}
_COLUMNS |= {"harmonics": int, "source": str, "log_odds": float}


def cycles(posterior: Posterior) -> pd.DataFrame:
    """The cycles that were taken out of the data before the links were inferred. Empty if there were none.

    Returns:
        A row for each `period` and `channel`. The period is in the unit of `dt`: seconds for dates, and samples if
        nothing told the step. `amplitude` is that of a sinusoid with the cycle's variance, in the channel's units,
        and `share` is the cycle's part of the channel's variance. The other columns describe the whole cycle: the
        number of its `harmonics`, the `source` of its period ("data", "calendar" or "given"), and its `log_odds`.
        For data with dates, `period_text` gives the period in words.
    """
    table = _table(posterior)
    if not posterior.operating_point.dated:
        return table
    return table.assign(period_text=[_period_in_words(posterior, period) for period in table.period])


def _table(posterior: Posterior) -> pd.DataFrame:
    if (found := posterior.cycles) is None:
        return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _COLUMNS.items()})
    channels, units = len(posterior.channels), posterior.operating_point.units
    by_line = np.tensordot(found.samples / found.samples.sum(), np.abs(found.amplitudes / units) ** 2, 1)
    squares = np.array([by_line[found.cycle == number].sum(axis=0) for number in range(len(found.periods))])
    total = squares.sum(axis=0) + 2 * posterior.varies
    columns = [
        found.periods.repeat(channels),
        list(posterior.channels) * len(squares),
        (np.sqrt(squares) * units).ravel(),
        (squares / np.where(total > 0, total, 1)).ravel(),
        np.bincount(found.cycle).repeat(channels),
        [SOURCES[source] for source in found.sources.repeat(channels)],
        found.log_odds.repeat(channels),
    ]
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))


def cycle_lines(posterior: Posterior) -> list[str]:
    if (found := posterior.cycles) is None:
        return []
    parts = [
        _period_in_words(posterior, period) + f" ({count} harmonics)" * (count > 1)
        for period, count in zip(found.periods.tolist(), np.bincount(found.cycle).tolist(), strict=True)
    ]
    return [f"Cycles taken out, with a period of: {', '.join(parts)}"]


def _period_in_words(posterior: Posterior, period: float) -> str:
    point = posterior.operating_point
    if point.dated and period not in CALENDAR.values():
        return Clock.of(posterior).words(period)
    return in_words(period, point.dated) + " samples" * bool(np.isnan(point.steps).all())
