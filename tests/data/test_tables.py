"""Tables as loggers, spreadsheets and statistics offices write them."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jaxvbnet
from jaxvbnet import InferenceWarning, InputError
from jaxvbnet._cli.shared.describing import describe_reading
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.reading import read_files
from jaxvbnet._data.recordings import gather

VALUES = np.random.default_rng(0).standard_normal((12, 3)).round(3)
PLAIN = pd.DataFrame(VALUES, columns=list("abc"))
WIDE = PLAIN.set_axis(pd.date_range("2024-03-01", periods=12, freq="h", name="time")).reset_index()
LONG = WIDE.melt("time", var_name="sensor")
TEXT = WIDE.to_csv(index=False)


@pytest.fixture
def read(tmp_path):
    def read(content, **layout):
        (path := tmp_path / "data.csv").write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return read_files([str(path)], Layout(**layout))

    return read


def check(reading, said="", names="abc"):
    (frame,) = reading.y
    np.testing.assert_array_equal(frame.sort_index()[list(names)], VALUES)
    assert frame.shape == VALUES.shape
    assert said in describe_reading(reading)


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.sample(frac=1, random_state=0),
        LONG[["sensor", "value", "time"]],
        LONG.set_axis(["when", "what", "how much"], axis=1),
        LONG.rename(columns={"sensor": "series"}),
        LONG.assign(unit=LONG.sensor.map({"a": "kW", "b": "K", "c": "K"}), quality=[192, 0] * 18, site="north"),
        LONG.assign(battery=np.linspace(3, 4, 36) ** 2, operator=["Ann", "Bo", "Bo"] * 12),
        LONG.rename(columns={"value": "level"}).assign(depth=np.repeat([1.5, 2.5, 4], 12)),
        LONG.assign(value=LONG.value.astype(str) + LONG.sensor.map({"a": " kW", "b": " K", "c": "%"})),
        LONG.reset_index(),
        LONG.assign(time=np.tile(np.arange(12) / 2, 3)).rename(columns={"time": "t"}).sort_values("t"),
        LONG.drop(columns="time"),
        LONG.drop(columns="time").assign(year=np.tile(np.repeat([2001, 2002, 2003], 4), 3), quarter=[1, 2, 3, 4] * 9),
    ],
)
def test_long_tables(read, table):
    check(read(table), "a long table, with names in")


def test_a_long_table_names_what_it_leaves_out_and_takes_options_by_node(read):
    check(read(LONG.assign(battery=np.arange(36) ** 2)), "values in 'value', without 'battery'")
    reading = read(LONG.drop(index=14), inputs=["c"], ignore=["a"])
    assert np.flatnonzero(reading.y[0].sort_index().b.isna()).tolist() == [2]
    assert (list(reading.y[0]), list(reading.u[0])) == (["b"], ["c"])


def test_numbered_channels(read):
    table = LONG.assign(sensor=np.repeat([1, 2, 3], 12)).sort_values("time")
    check(read(table[["sensor", "time", "value"]]), names="123")


def test_a_long_table_of_several_experiments(read):
    table = pd.concat([LONG.assign(country="SE"), LONG.assign(country="NO", value=-LONG.value)])
    np.testing.assert_array_equal(read(table).y, [VALUES, -VALUES])
    assert list(read(table, long=["country", "sensor", "value"]).y[0])[2:4] == ["SE c", "NO a"]
    np.testing.assert_array_equal(read(LONG.to_csv(index=False) * 2).y, [VALUES, VALUES])


@pytest.mark.parametrize("entities", [["Acme", "Bolt"], [17, 4]])
def test_a_panel_is_split_by_entity(read, entities):
    table = pd.concat(
        [(sign * PLAIN).assign(firm=firm, year=range(12)) for sign, firm in zip([1, -1], entities, strict=True)]
    )
    reading = read(table.sort_values("year", kind="stable"))
    np.testing.assert_array_equal(reading.y, [VALUES, -VALUES])
    assert reading.markers == ["firm"]


def test_doubt_about_a_long_table_names_the_options(read):
    table = LONG.rename(columns={"value": "low"}).assign(high=LONG.value + 1)
    with pytest.raises(InputError, match=r"--long sensor,low.*--experiment sensor"):
        read(table)
    check(read(table, long=["sensor", "low"]))
    assert len(read(table, experiment=["sensor"]).y) == len(read(table, long=[]).y) == 3
    with pytest.raises(InputError, match=r"line 38, column 'sensor': 'a' has a value for this time already in line 5"):
        read(pd.concat([LONG, LONG.iloc[[3]]]))
    with pytest.raises(InputError, match="line 16, column 'b': 'broken'"):
        read(LONG.assign(value=LONG.value.astype(object).where(LONG.index != 14, "broken")))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("remark", ["", "filter changed", "", ""]),
        ("notes", ["", "53 ℃, 64 µm", "", ""]),
        ("Comments", ["", "", "", ""]),
        ("log", ["", "", "2 pumps were off at 12:30", ""]),
        ("quality", ["good", "good", "suspect", "good"]),
        ("a_qc", [0, 0, 2, 0]),
        ("site", ["north"] * 4),
    ],
)
@pytest.mark.parametrize("table", [WIDE, PLAIN])
def test_remarks_and_flags_are_left_out(read, table, name, cells):
    check(read(table.assign(**{name: cells * 3})), f"left out the column {name!r}")


@pytest.mark.parametrize(
    ("name", "cells", "is_flag"),
    [
        ("a_qc", [0, 2], True),
        ("quality", ["good", "suspect"], True),
        ("a_qc", [0, 0], False),
        ("note", ["", "x"], False),
    ],
)
def test_unclear_flags_are_said_not_to_be_applied(read, name, cells, is_flag):
    assert ("flagged values are kept" in describe_reading(read(WIDE.assign(**{name: cells * 6})))) == is_flag


@pytest.mark.parametrize(
    ("name", "word", "emptied"),
    [
        ("quality", "BAD", "abc"),
        ("Status", "Bad_CommFailure", "abc"),
        ("QC flag", "failed", "abc"),
        ("B_qc", "invalid", "b"),
        ("flag_c", "error", "c"),
        ("status", "fault", ""),
        ("pump_quality", "bad", ""),
    ],
)
def test_a_value_that_is_flagged_as_bad_is_a_gap(read, name, word, emptied):
    flagged = WIDE.assign(**{name: ["ok"] * 4 + [word] + ["ok"] * 7})
    reading, expected = read(flagged), PLAIN.copy()
    expected.loc[4, list(emptied)] = np.nan
    np.testing.assert_array_equal(reading.y[0], expected)
    assert ("gaps where" if emptied else "flagged values are kept") in describe_reading(reading)
    check(read(flagged, ignore=[name]))


def test_a_flag_in_a_long_table_empties_its_own_value_whatever_that_is(read):
    flagged = LONG.astype({"value": object}).assign(quality="good")
    flagged.loc[13, ["value", "quality"]] = "ERR", "bad"
    assert np.argwhere(read(flagged).y[0].isna()).tolist() == [[1, 1]]


def test_python_is_told_of_flags_that_were_not_applied(tmp_path):
    flagged = WIDE.assign(quality=["good", "suspect"] * 6)
    flagged.to_csv(path := tmp_path / "data.csv", index=False)
    with pytest.warns(InferenceWarning, match="flagged values are kept"):
        jaxvbnet.read(path)
    with pytest.warns(InferenceWarning, match="flagged values are kept"):
        gather(flagged, None)


@pytest.mark.parametrize(
    ("name", "first", "step", "freq"),
    [("Date", 45352, 1, "D"), ("time", 45352, 1 / 96, "15min"), ("datenum", 739312, 1 / 24, "h")],
)
def test_serial_numbers_are_dates(read, name, first, step, freq):
    reading = read(PLAIN.set_axis(pd.Index((first + step * np.arange(12)).round(6), name=name)).reset_index())
    check(reading, "as dates from 2024-03-01")
    assert reading.y[0].index.tolist() == pd.date_range("2024-03-01", periods=12, freq=freq).tolist()


@pytest.mark.parametrize(("name", "first", "step"), [("time", 45352, 1), ("timestamp", 45352, 0.01), ("date", 1990, 1)])
def test_other_numbers_are_no_dates(read, name, first, step):
    assert read(PLAIN.assign(**{name: first + step * np.arange(12)})).y[0].index[0] == first


@pytest.mark.parametrize("typed", ["A", "a.", "\N{FULLWIDTH LATIN SMALL LETTER A}"])
def test_a_name_that_was_once_typed_otherwise_is_the_same_node(read, typed):
    check(read(LONG.assign(sensor=[typed, *LONG.sensor[1:]])), f"read {typed!r} as 'a'")


def test_names_that_differ_in_case_and_share_times_are_two_nodes(read):
    check(read(LONG.replace({"sensor": {"b": "A"}})), names="aAc")


def test_negative_numbers_as_accounts_write_them(read):
    check(read(PLAIN.map(lambda value: f"{-value}-" if value < 0 else value)))
    bracketed = WIDE.assign(a=[f"({-value})" if value < 0 else value for value in WIDE.a])
    with pytest.warns(InferenceWarning, match="brackets are read as negative, in 'a'"):
        check(read(bracketed))
    with pytest.raises(InputError, match="not a finite number"):
        read(bracketed.assign(a=[-1, *bracketed.a[1:]]))


def test_messages_give_steps_in_units_that_people_read():
    hourly = WIDE.set_index("time")
    with pytest.raises(InputError, match=r"dt is 5 s, but .* 1 h apart"):
        gather(hourly, None, dt=5)
    monthly = hourly.set_axis(pd.date_range("2024", periods=12, freq="MS"))
    assert "from 1 h to 1 month" in gather([hourly, monthly], None).uneven[0]
    late = hourly.set_axis(hourly.index + pd.to_timedelta([0] * 6 + [25] * 6, "min"))
    assert "resample='1h'" in gather(late, None).uneven[0]
    assert gather(late, None, "1h").steps == (3600,)


QUARTERS = pd.date_range("2019-07", periods=12, freq="QS")
MONTH_STARTS = pd.date_range("2019-07", periods=12, freq="MS")
MONDAYS = pd.date_range("2020-11-16", periods=12, freq="7D")
YEARS = pd.date_range("1995", periods=12, freq="YS")


@pytest.mark.parametrize(
    ("starts", "written"),
    [
        (QUARTERS, lambda day: f"{day.year}.{day.quarter}"),
        (QUARTERS, lambda day: f"{day.year}:{day.quarter}"),
        (QUARTERS, lambda day: f"{day.quarter}Q{day:%y}"),
        (QUARTERS, lambda day: f"FY{day.year} Q{day.quarter}"),
        (QUARTERS, lambda day: f"{day:%Y %b}-{day + pd.DateOffset(months=2):%b}"),
        (MONTH_STARTS, lambda day: f"{day:%Y.%m}"),
        (MONTH_STARTS, lambda day: f"{day:%m.%Y}"),
        (MONTH_STARTS, lambda day: f"{day:%Y:%m}"),
        (MONTH_STARTS, lambda day: f"{day.year}MM{day:%m}"),
        (MONDAYS, lambda day: f"{day:%G-%V}"),
        (YEARS, lambda day: f"{day.year}-{(day.year + 1) % 100:02}"),
    ],
)
def test_periods_without_a_letter_or_in_rarer_forms(read, starts, written):
    reading = read(PLAIN.assign(date=list(map(written, starts))))
    check(reading)
    assert reading.y[0].index.tolist() == starts.tolist()


def test_a_year_and_a_week_named_after_their_calendar(read):
    check(read(PLAIN.assign(MMWR_year=[2020] * 7 + [2021] * 5, MMWR_week=[*range(47, 54), *range(1, 6)])), "time in")


@pytest.mark.parametrize(
    ("name", "cells", "is_node"),
    [
        ("Quality", [192, 192, 0], False),
        ("b_flag", [0, 1, 2], False),
        ("quality", [3, 4, 5], True),
        ("flag", [0, 0, 1], True),
    ],
)
def test_numbers_under_the_name_of_a_flag(read, name, cells, is_node):
    assert (name in read(WIDE.assign(**{name: cells * 4})).y[0]) == is_node


def test_a_frames_one_column_of_dates_is_its_time():
    found = gather(WIDE.rename(columns={"time": "when"})[::-1], None)
    np.testing.assert_array_equal(found.experiments[0], VALUES)
    assert found.steps == (3600,)


def test_other_text_is_left_out_with_a_warning_unless_it_could_mark_experiments(read):
    with pytest.warns(InferenceWarning, match="text are left out: 'mode'"):
        check(read(WIDE.assign(mode=["low", "high"] * 6)))
    with pytest.raises(InputError, match=r"column 'mode'.*--experiment"):
        read(PLAIN.assign(mode=["low"] * 6 + ["high"] * 6))
    assert "air_quality" in read(WIDE.assign(air_quality=[3, 1, 2] * 4)).y[0]
    with pytest.raises(InputError, match=r"'<0\.5' is not a finite number"):
        read(WIDE.assign(lead="<0.5"))


def test_a_row_without_a_remark_may_end_early(read):
    check(read(WIDE.assign(note=["", "cleaned", ""] * 4).to_csv(index=False).replace(",\n", "\n")))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TEXT + "Total,1,2,3\n", "the summary 'Total'"),
        (TEXT + "\nMean,1,2,3\nStd dev,1,,\n\nSource: the office\n", "'Mean', 'Std dev', 1 line of footnotes"),
        (TEXT.replace("c\n", "c\nTotal,1,2,3\n"), "the summary 'Total'"),
        ('# a\n# b, "c\n' + TEXT, "2 lines of preamble"),
        ("#logger=7\n#rate,10\n" + TEXT, "2 lines of preamble"),
        ("% made by a script\n% of 2024\n" + TEXT, "2 lines of preamble"),
        ("// exported\n" + TEXT, "1 line of preamble"),
        ("Station,Alpha\nRate,100\nStart,2024-03-01\nGain,1,2,3\n\n" + TEXT, "4 lines of preamble"),
        ("This line says a great deal\n" * 300 + TEXT, "300 lines of preamble"),
        ("TOA5,hut,CR1000,7\n" + TEXT.replace("c\n", "c\nTS,V,V,V\n,Avg,Avg,Avg\n"), "1 line of preamble, the units"),
        ("Rate: 100 Hz\nChannels;3\n" + TEXT.replace(",", ";").replace(".", ","), "2 lines of preamble"),
        ("Rate,100\n" + LONG[["sensor", "time", "value"]].to_csv(index=False), "1 line of preamble"),
        ("#" + TEXT, "time in 'time'"),
        ("```csv\n" + TEXT + "```\n", "1 line of footnotes"),
        (LONG.to_csv(index=False).replace("value\n", "value\n,,kW\n"), "the units under the header"),
    ],
    ids=range(15),
)
def test_margins_are_skipped_and_named(read, text, said):
    check(read(text), said)


def test_totals_without_a_label_are_known_by_their_values(read):
    table = pd.concat([PLAIN + 5, (PLAIN + 5).sum().to_frame().T])
    for own in (table, table.assign(time=[*range(12), None])):
        reading = read(own)
        np.testing.assert_allclose(reading.y[0], VALUES + 5)
        assert "left out the totals in line 14" in describe_reading(reading)


def test_a_node_may_be_called_total(read):
    table = LONG.replace({"sensor": {"c": "total"}})[["sensor", "time", "value"]]
    for own in (table, table.sort_values("time", kind="stable")):
        check(read(own), names=["a", "b", "total"])
    table = table.replace({"sensor": {"a": "min", "b": "max"}}).sort_values("time", kind="stable")
    check(read(table), names=["min", "max", "total"])


def test_a_list_of_edges_is_no_recording(read):
    with pytest.raises(InputError, match="column 'target': 'b' is not a finite number"):
        read(pd.DataFrame({"source": list("abc") * 4, "target": list("bcab") * 3, "weight": VALUES[:, 0]}))


@pytest.mark.parametrize("form", ["{} kW", "{}%", "{} °C", "{} m3/s", "{} deg C", "${}"])
def test_one_unit_in_every_cell(read, form):
    check(read(PLAIN.map(form.format)), "dropped the unit")
    check(read(PLAIN.map(form.format).to_csv(index=False, header=False)), names=["y0", "y1", "y2"])


def test_a_volume_is_no_month(read):
    assert read(PLAIN.assign(c=[f"{1500 + k * k} m3" for k in range(12)])).y[0].c.iloc[3] == 1509


def test_units_must_agree_and_codes_may_carry_them(read):
    text = WIDE.assign(a=[f"{k} kW" for k in range(12)]).to_csv(index=False)
    assert read(text, missing=["3"]).y[0].a.isna().sum() == 1
    with pytest.raises(InputError, match=r"line 5, column 'a': '3 MW'.*the same one"):
        read(text.replace("3 kW", "3 MW"))


@pytest.mark.parametrize("words", [("False", "True"), ("off", "ON"), ("no", "Yes"), ("FALSE", "TRUE"), ("N", "Y")])
@pytest.mark.parametrize("header", [True, False])
def test_states(read, words, header):
    reading = read((PLAIN > 0).map(words.__getitem__).to_csv(index=False, header=header))
    np.testing.assert_array_equal(reading.y[0], VALUES > 0)
    assert "states as 0 and 1" in describe_reading(reading)


def test_a_state_among_numbers_is_an_error(read):
    with pytest.raises(InputError, match="line 2, column 'a': 'off'"):
        read(PLAIN.assign(a=["off", *VALUES[1:, 0]]))


QUARTERS, MONTHS = pd.period_range("1999Q3", periods=12, freq="Q"), pd.period_range("1999-07", periods=12, freq="M")
WEEKS = pd.period_range("2020-11-30", periods=12, freq="W")


@pytest.mark.parametrize(
    ("periods", "labels"),
    [
        *((QUARTERS, QUARTERS.strftime(form)) for form in ["%YQ%q", "%Y-Q%q", "%Y Q%q", "Q%q %Y", "Q%q/%Y", "%Y%q"]),
        *((MONTHS, MONTHS.strftime(form)) for form in ["%YM%m", "%Y-%m", "%Y %b", "%B %Y", "%b-%y", "%m/%Y", "%Y%m"]),
        *((WEEKS, WEEKS.start_time.strftime(form)) for form in ["%G-W%V", "%GW%V", "KW %V/%G", "%G-W%V-1", "%G%V"]),
        (WEEKS, WEEKS.astype(str)),
    ],
)
def test_periods(read, periods, labels):
    reading = read(PLAIN.assign(period=labels))
    check(reading, "time in 'period'")
    assert reading.y[0].index.tolist() == periods.start_time.tolist()


@pytest.mark.parametrize(
    "parts",
    [
        {"year": QUARTERS.year, "quarter": QUARTERS.quarter},
        {"Quarter": QUARTERS.strftime("Q%q"), "Year": QUARTERS.year},
        {"year": MONTHS.year, "month": MONTHS.strftime("%b")},
        {"year": ["1999", *[""] * 5, "2000", *[""] * 5], "month": MONTHS.strftime("%B")},
        {"year": MONTHS.year, "period": MONTHS.strftime("M%m")},
        {"year": WEEKS.start_time.strftime("%G"), "week": WEEKS.start_time.strftime("%V")},
        {"year": 2024, "month": [2] * 6 + [3] * 6, "day": [*range(24, 30), *range(1, 7)]},
        {"date": ["2024-01-01"] * 6 + ["2024-01-02"] * 6, "hour": [*range(18, 24), *range(6)]},
    ],
)
def test_a_time_split_over_columns_keeps_its_gaps(read, parts):
    (series,) = gather(read(PLAIN.assign(**parts).drop(index=4)).y, None).experiments
    np.testing.assert_array_equal(series, np.where(np.arange(12)[:, None] == 4, np.nan, VALUES))


def test_a_period_that_does_not_exist_is_named(read):
    with pytest.raises(InputError, match="line 13, column 'when': '2002Q5' is not a period"):
        read(PLAIN.assign(when=[*QUARTERS[:-1].astype(str), "2002Q5"]))


def test_durations_as_pandas_writes_them(read):
    assert gather(read(PLAIN.assign(time=pd.to_timedelta(range(0, 72, 6), "h"))).y, None).steps == (21600,)


@pytest.mark.parametrize(
    ("make", "layout", "message"),
    [
        (lambda: "0.5," * 3_000_000, {}, "12 MB on one line"),
        (lambda: "0.5 " * 3_000_000 + "\n", {"transpose": True}, "12 MB on one line"),
        (lambda: TEXT + "0.5," * 3_000_000, {}, "line 14 is over 4 MB long"),
        (lambda: ("0.5," * 30_000 + "1\n") * 5, {}, "30,001 columns but only 5 rows.*--transpose"),
    ],
)
def test_huge_lines_are_refused_at_once(read, make, layout, message):
    start = time.process_time()
    with pytest.raises(InputError, match=message):
        read(make(), **layout)
    assert time.process_time() - start < 5


def test_threads_leave_the_warning_filters_as_they_were(tmp_path):
    WIDE.to_csv(tmp_path / "y.csv", index=False, date_format="%d/%m/%y %H:%M")
    WIDE.to_excel(tmp_path / "y.xlsx", index=False)
    paths = [tmp_path / "y.csv", tmp_path / "y.xlsx"]
    with warnings.catch_warnings(action="error"):
        list(map(jaxvbnet.read, paths))
        before = list(warnings.filters)
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(jaxvbnet.read, paths * 20))
        assert warnings.filters == before
