"""Durations and axes in the units that people use."""

import math

import pandas as pd
import pytest

from jaxvbnet._data.timeline import even_grid
from jaxvbnet._results.durations import Clock


def clock_of(frequency, samples=50):
    return Clock(even_grid(pd.date_range("1990-01-01", periods=samples, freq=frequency), "y", None)[1], True)


@pytest.mark.parametrize("samples", [14, 50, 203])
@pytest.mark.parametrize(
    ("frequency", "lags", "words"),
    [
        ("QS", 1, "1 quarter"),
        ("QE", 6, "6 quarters"),
        ("MS", 3, "3 months"),
        ("6MS", 1, "2 quarters"),
        ("YS", 2, "2 years"),
        ("W", 2, "2 weeks"),
        ("30D", 1, "30 days"),
        ("B", 7, "7 days"),
        ("h", 36, "36 h"),
        ("h", 48, "2 days"),
        ("15min", 0, "0 min"),
        ("15min", 1, "15 min"),
        ("15min", 4, "1 h"),
        ("9s", 3, "27 s"),
        ("4ms", 5, "20 ms"),
    ],
)
def test_lags_in_words(frequency, lags, words, samples):
    clock = clock_of(frequency, samples)
    assert clock.words(lags * clock.step) == words


def test_durations_without_dates_or_a_whole_count():
    assert [Clock(math.nan, False).words(lag) for lag in (1, 12000, math.nan)] == ["1 sample", "12000 samples", ""]
    assert Clock(0.5, False).words(1.5) == "1.5 time units"
    assert Clock(3600, True).words(12.4206 * 3600) == "12.42 h"


def test_axes():
    quarterly, fast = clock_of("QS"), clock_of("4ms")
    unit, factor = quarterly.time_scale(40 * quarterly.step)
    assert (unit, 3 * quarterly.step * factor) == ("quarters", pytest.approx(3))
    unit, factor = quarterly.frequency_scale()
    assert (unit, math.pi / quarterly.step * factor) == ("rad/quarter", pytest.approx(math.pi))
    unit, factor = fast.frequency_scale(cycles=True)
    assert (unit, math.pi / fast.step * factor) == ("Hz", pytest.approx(125))
    assert [clock_of("15min").time_scale(span).unit for span in (0, 7200, 36000, 1e6)] == ["min", "min", "h", "days"]
