"""Dates that could be misread, and signals that could pass for the time."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from jaxvbnet import InputError
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.reading import read_files

ROWS = 96
HOURS = pd.date_range("2023-03-01", periods=ROWS, freq="h")
NOISE, STEPS = np.random.default_rng(0).standard_normal((2, ROWS))
SIGNALS = {
    "white": (20 + NOISE).round(1),
    "wandering": 100 + STEPS.cumsum(),
    "rising": 100 + np.abs(STEPS).cumsum(),
}


@pytest.fixture
def read(tmp_path):
    def read(columns, **layout):
        rows = len(next(iter(columns.values())))
        pd.DataFrame(columns | {"flow": np.sin(np.arange(rows) ** 2)}).to_csv(path := tmp_path / "a.csv", index=False)
        return read_files([str(path)], Layout(**layout))

    return read


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%d %b %y %H:%M", "%b %d %y %H:%M", "%b-%y"])
@pytest.mark.parametrize(("first", "last"), [(1960, 2019), (1950, 1965), (1925, 1980), (1895, 2020), (1999, 2040)])
@pytest.mark.parametrize("order", [1, -1])
def test_years_of_two_digits_get_their_century(read, form, first, last, order):
    months = pd.date_range(f"{first}-01", f"{last}-12", freq="MS")[::order]
    reading = read({"date": months.strftime(form)})
    assert reading.y[0].index.equals(months)
    assert reading.notes == [f"years of two digits as {first} to {last}"]


@pytest.mark.parametrize(("first", "last"), [(1960, 2019), (1925, 1980)])
def test_so_do_those_of_a_panel_of_shuffled_rows_and_of_a_stated_format(read, first, last):
    months = pd.date_range(f"{first}-01", f"{last}-12", freq="MS")
    panel = read({"date": [*months.strftime("%b-%y")] * 2, "run": np.repeat([1, 2], len(months))})
    assert [frame.index.equals(months) for frame in panel.y] == [True, True]
    shuffled = months[np.random.default_rng(0).permutation(len(months))]
    assert read({"date": shuffled.strftime("%y%m%d")}, date_format="%y%m%d").y[0].index.equals(shuffled)


@pytest.mark.parametrize(("step", "form"), [("h", "%y/%m/%d %H:%M"), ("D", "%y-%m-%d")])
def test_the_year_may_come_first(read, step, form):
    dates = pd.date_range("2024-03-01", periods=400, freq=step)
    assert read({"date": dates.strftime(form)}).y[0].index.equals(dates)


def test_a_column_of_years_may_pass_a_century(read):
    days = pd.date_range("1999-11-01", periods=ROWS)
    assert read({"date": days.strftime("%y%m%d").astype(int)}).y[0].index.equals(days)
    years = np.arange(1970, 2020)
    assert read({"year": years % 100}).y[0].index.tolist() == years.tolist()
    months = {"year": years.repeat(12) % 100, "month": np.tile(np.arange(1, 13), len(years))}
    assert read(months).y[0].index.tolist() == list(range(600))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H.%M.%S"])
def test_years_of_four_digits_may_lie_far_ahead(read, form):
    months = pd.date_range("2040-01", "2099-12", freq="MS")
    reading = read({"date": months.strftime(form)}, date_format=form if "%H." in form else None)
    assert reading.y[0].index.equals(months)
    assert not reading.notes


@pytest.mark.parametrize(("step", "rows"), [("MS", 12), ("QS", 4), ("D", 12)])
def test_months_that_could_be_days_need_a_format(read, step, rows):
    dates = pd.date_range("2020-01-01", periods=rows, freq=step)
    columns = {"date": dates.strftime("%d/%m/%Y")}
    with pytest.raises(InputError, match=r"line 3.*day or the month first.*--date-format"):
        read(columns)
    assert read(columns, date_format="%d/%m/%Y").y[0].index.equals(dates)


@pytest.mark.parametrize("step", ["MS", "D"])
def test_a_thirteenth_row_settles_it(read, step):
    dates = pd.date_range("2020-01-01", periods=13, freq=step)
    assert read({"date": dates.strftime("%d/%m/%Y")}).y[0].index.equals(dates)


def test_yearly_dates_need_no_format(read):
    dates = pd.date_range("1990-07-01", periods=30, freq="12MS")
    assert read({"date": dates.strftime("%m/%d/%Y")}).y[0].index.equals(dates)


CLOCKS = {
    "dates": {"when": HOURS},
    "years": {"year": 1900 + np.arange(ROWS)},
    "parts": {"year": 2000 + np.arange(ROWS) // 12, "month": 1 + np.arange(ROWS) % 12},
}


# Beside a mere year, a rising column named "time" is the time.
BESIDE = [
    (clock, signal, name)
    for clock, signal, name in product(CLOCKS, SIGNALS, ["Index", "time", "T", "hours"])
    if clock == "dates" or (signal, name) != ("rising", "time")
]


@pytest.mark.parametrize(("clock", "signal", "name"), BESIDE)
@pytest.mark.parametrize("first", [True, False])
def test_a_signal_beside_a_date_stays_a_node_whatever_its_name(read, clock, signal, name, first):
    columns = {name: SIGNALS[signal]}
    reading = read(columns | CLOCKS[clock] if first else CLOCKS[clock] | columns)
    np.testing.assert_allclose(reading.y[0][name], SIGNALS[signal])
    assert reading.y[0].index.equals(read(CLOCKS[clock]).y[0].index)
    assert reading.clocks == list(CLOCKS[clock])


@pytest.mark.parametrize(("signal", "name"), [*product(["white", "wandering"], ["Index", "T"]), ("wandering", "time")])
def test_values_that_are_no_times_are_a_node_without_a_date_too(read, signal, name):
    reading = read({name: SIGNALS[signal]})
    assert (list(reading.y[0]), reading.clocks) == ([name, "flow"], [])


def test_a_whole_number_named_period_is_a_node_beside_a_date(read):
    assert "period" in read({"when": HOURS, "period": (9 + 2 * NOISE).round()}).y[0]


@pytest.mark.parametrize(
    ("step", "parts"),
    [
        ("15min", "hour minute"),
        ("12h", "day hour"),
        ("20s", "minute second"),
        ("60500ms", "year month day hour minute second"),
    ],
)
def test_a_time_in_parts_that_wrap_round(read, step, parts):
    times = pd.date_range("2023-03-01 09:00", periods=41, freq=step)
    columns = {part: getattr(times, part) + (part == "second") * times.microsecond / 1e6 for part in parts.split()}
    [frame] = read(columns).y
    assert list(frame) == ["flow"]
    assert frame.index.is_monotonic_increasing


def test_values_in_no_order_could_be_either(read):
    with pytest.raises(InputError, match="no order"):
        read({"time": np.tile([0, 1, 2, 4], 24) * (1 + NOISE / 50)})
    with pytest.raises(InputError, match=r"column 'time'.*no order.*--no-time.*--time"):
        read({"time": NOISE})
    assert list(read({"time": NOISE}, time=[]).y[0]) == ["time", "flow"]
    np.testing.assert_allclose(read({"time": NOISE}, time=["time"]).y[0].index, NOISE)


def test_a_second_clock_is_no_node(read):
    uneven = HOURS[np.sort(np.random.default_rng(0).permutation(ROWS)[: ROWS // 2])]
    sparse = pd.date_range("2023-03-01", periods=ROWS, freq="6h")
    for columns in (
        {"when": uneven, "elapsed": (uneven - uneven[0]).total_seconds(), "hour": uneven.hour},
        {"when": uneven, "index": np.arange(len(uneven))},
        {"when": HOURS, "Time (d)": (np.arange(ROWS) / 24).round(2), "elapsed": np.arange(ROWS) + NOISE / 30},
        {"when": HOURS, "Time (d)": (np.arange(ROWS) / 24).round(1), "time": np.full(ROWS, np.nan)},
        {"when": HOURS, "id": np.cumsum(1 + (NOISE > 0) + (STEPS > 0))},
        {"when": sparse, "time": 100 * sparse.hour},
    ):
        assert list(read(columns).y[0]) == ["flow"]


@pytest.mark.parametrize("name", ["RECORD", "Scan #", "Nr", "RecNo", "No."])
@pytest.mark.parametrize(
    "numbers",
    [800 + np.arange(ROWS), 800 - np.arange(ROWS), np.r_[:30, 29, 35:70, :30], np.cumsum(1 + (NOISE > 0))],
    ids=["plain", "newest first", "broken", "gappy"],
)
def test_a_record_number_is_no_node(read, name, numbers):
    for others in ({"when": HOURS}, {"level": NOISE}):
        reading = read(others | {name: numbers})
        assert name not in reading.y[0]
        assert reading.notes == [f"left out the record numbers in {name!r}"]
    assert list(read({"when": HOURS, name: numbers}, inputs=[name]).u[0]) == [name]
    assert name in read({name: numbers}, time=[]).y[0]


def test_a_ramp_is_a_node_and_so_is_a_signal_named_like_a_record(read):
    assert list(read({"when": HOURS, "setpoint": 20 + np.arange(ROWS), "N": NOISE}).y[0]) == ["setpoint", "N", "flow"]
