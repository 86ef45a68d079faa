import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import jaxvbnet
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.reading import read_files

ROWS = ["0.5,7.25", "-1.5,2.0", "2.5,-3.0", "0.25,4.0", "1.0,0.5"]
VALUES = [[float(cell) for cell in row.split(",")] for row in ROWS]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(*contents, **layout):
        paths = [folder / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_files(list(map(str, paths)), Layout(**layout))

    return read


def table(header="a,b", times=None, rows=ROWS):
    lines = rows if times is None else [f"{time},{row}" for time, row in zip(times, rows, strict=True)]
    return "\n".join([header, *lines]) + "\n"


@given(
    experiments=st.lists(
        arrays(float, st.tuples(st.integers(4, 7), st.just(2)), elements=st.floats(-1e9, 1e9)), min_size=1, max_size=3
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    title=st.sampled_from(["", "\n", "Results\n\n"]),
)
def test_the_way_a_file_was_saved_does_not_matter(read, experiments, style, newline, encoding, title):
    separator, decimal = style
    blocks = [
        "".join(f"{now}{separator}{a:.17e}{separator}{b:.17e}\n" for now, (a, b) in enumerate(values))
        for values in experiments
    ]
    text = title + separator.join(['"Time"', "α", '"b, c"']) + "\n" + "\n".join(blocks).replace(".", decimal)
    reading = read(text.replace("\n", newline).encode(encoding))
    assert (reading.clocks, list(reading.y[0].columns)) == (["Time"], ["α", "b, c"])
    for frame, values in zip(reading.y, experiments, strict=True):
        np.testing.assert_array_equal(frame, values)


@pytest.mark.filterwarnings("ignore::jaxvbnet.InferenceWarning")
@given(st.lists(st.text('ab01t.,;\t" -#:', max_size=8), max_size=9).map("\n".join) | st.binary(max_size=30))
def test_any_content_is_read_or_refused_cleanly(read, content):
    try:
        reading = read(content)
    except jaxvbnet.InputError:
        return
    assert not any(np.isinf(frame.to_numpy()).any() for frame in reading.y)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time (s)", [0, 0.33, 0.67, 1, 1.33]),
        ("t", range(5)),
        ("date", [20240130, 20240131, 20240201, 20240202, 20240203]),
        ("clock", ["23:58:00", "23:59:00", "00:00:00", "00:01:00", "00:02:00"]),
        ("", range(5)),
        ("k", range(10, 60, 10)),
        ("when", pd.date_range("2024-01-30", periods=5)),
        ("when", pd.date_range("2024-01-10", periods=5).strftime("%d/%m/%Y")),
        ("when", pd.date_range("2024-01-01", periods=5, freq="MS").strftime("%Y-%m")),
        ("when", pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Berlin")),
    ],
)
def test_the_time_column_is_found(read, name, times):
    reading = read(table(f"{name},a,b", times))
    assert reading.clocks == [name]
    assert reading.y[0].to_numpy().tolist() == VALUES


def test_date_and_hour_are_read_together(read):
    times = pd.date_range("2024-01-01 22:00", periods=5, freq="h").strftime("%Y-%m-%d,%H:%M")
    assert read(table("Date,Time,a,b", times)).clocks == ["Date", "Time"]


def test_year_and_month_are_read_together(read):
    times = ["2023,11", "2023,12", "2024,1", "2024,2", "2024,3"]
    assert read(table("year,month,a,b", times)).clocks == ["year", "month"]


def test_a_repeated_header_starts_an_experiment(read):
    assert [len(frame) for frame in read(table() + table()).y] == [5, 5]


def test_a_temperature_called_t_stays_a_node(read):
    assert list(read(table("T,b")).y[0].columns) == ["T", "b"]


def test_options_overrule_what_would_be_detected(read):
    text = table("t,a,b", range(5))
    assert list(read(text, time=[]).y[0].columns) == ["t", "a", "b"]
    assert list(read(text, inputs=["t"], ignore=["a"]).y[0].columns) == ["b"]
    assert list(read(table("1,2"), header=True).y[0].columns) == ["1", "2"]
    assert len(read(table("1,2"), header=False).y[0]) == 6
    assert list(read(table("é,b").encode("cp1252"), encoding="cp1252").y[0].columns) == ["é", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(ROWS),
        table().replace("\n", ",\n"),
        table().replace("\n", "\n\n"),
        table("# a,b"),
        table("a,b\nmm,m3/s"),
        table("sep=;\na,b").replace(",", ";"),
        table('"","a","b"', ['"1"', '"2"', '"3"', '"4"', '"5"']),
        table("# logger 7, site A\na,b").replace("\n1.0", "\n# 9,9\n#\n1.0") + "# end\n",
        table().replace(",", " , "),
        ",\n" + table() + ",\n,\n",
    ],
)
def test_untidy_files_give_the_same_values(read, text):
    (frame,) = read(text).y
    assert frame.to_numpy().tolist() == VALUES


def test_files_and_blank_lines_make_experiments(read):
    reading = read(table() + "\n" + table(), table("b,a"), inputs=["b"])
    assert [frame.a.iloc[0] for frame in reading.y] == [0.5, 0.5, 7.25]
    assert [frame.b.iloc[0] for frame in reading.u] == [7.25, 7.25, 0.5]


@pytest.mark.parametrize("name", ["time", "t", "k"])
@pytest.mark.parametrize("order", [[4, 3, 2, 1, 0], [2, 0, 4, 1, 3]])
def test_rows_in_any_order_keep_their_times(read, name, order):
    (frame,) = read(table(f"{name},a,b", order, [ROWS[row] for row in order])).y
    assert frame.sort_index().to_numpy().tolist() == VALUES


def test_an_empty_row_within_running_time_is_no_new_experiment(read):
    assert [len(frame) for frame in read(table("time,a,b", range(5)) + table(",,", range(5, 10))).y] == [10]


@pytest.mark.parametrize("cell", ["", "NA", "nan", "#N/A", "NULL"])
def test_missing_values(read, cell):
    (frame,) = read(table().replace("2.5", cell)).y
    assert np.argwhere(frame.isna()).tolist() == [[2, 0]]


@pytest.mark.parametrize(
    ("text", "mark"),
    [
        ('"1,234.5"', "."),
        ("1 234.5", "."),
        ("1.234,5", ","),
        ("1'234,5", ","),
    ],
)
def test_grouped_thousands(read, text, mark):
    content = table().replace(",", ";").replace(".", mark).replace("7.25", text).replace("7,25", text)
    assert read(content).y[0].b.iloc[0] == 1234.5


def test_an_option_settles_what_a_mark_means(read):
    content = "a;b\n" + "1,250;2\n3;4\n" * 2
    assert [read(content, decimal=mark).y[0].a.iloc[0] for mark in ".,"] == [1250, 1.25]
    with pytest.raises(jaxvbnet.InputError, match="--decimal"):
        read(content)


def test_a_column_can_mark_the_experiments(read):
    text = table("site,a,b", [7] * 5 + [3] * 5, ROWS * 2)
    assert [len(frame) for frame in read(text, experiment=["site"]).y] == [5, 5]
    assert read(text.replace("site", "Trial ID")).markers == ["Trial ID"]
    assert list(read(text.replace("site", "run"), experiment=[]).y[0].columns) == ["run", "a", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no data"),
        ("a,b\n", "no data"),
        (table().replace("2.5", "high"), "line 4, column 'a': 'high' is not a finite number"),
        (table().replace("2.5", "inf"), "line 4, column 'a': 'inf'"),
        (table().replace("2.5", "1e999"), "too large"),
        (table().replace("2.5", '"2,5"'), "--decimal point"),
        (table().replace("2.5", "2,5"), "line 4 has 3 cells where 2 are expected"),
        (table("a,a"), "more than one column named 'a'"),
        (table("1,2"), "--header or --no-header"),
        (table("NA,0.5"), "--header or --no-header"),
        (table("nan,1"), "--header or --no-header"),
        (table("a"), "more than the names in line 1"),
        (table("year,a,b", [1, 2, 2, 3, 1]), "is repeated"),
        (table("time,a,b", [1, 2, "", 4, 5]), "line 4, column 'time': the time is missing"),
        (table("when,a,b", ["01/02/24", "03/02/24", "02/01/24", "01/03/24", "02/03/24"]), "--date-format"),
        ("a,1,2,3,4,5\nb,5,3,2,1,1\nc,2,2,4,1,0\n", "--transpose"),
        (table(",b"), "has no name"),
        (table(rows=ROWS[:2]), "line 2: an experiment needs at least 4 samples"),
        (table("time,a,b", [0, 1, 1, 2, 3]), "line 4, column 'time': the time 1 is repeated from line 3"),
        (table("date,a,b", ["2024-01-01"] * 4 + ["soon"]), "line 6, column 'date': 'soon' is not a date"),
        (table("date,a,b", ["2024-01-01"] * 4 + ["2024-13-45"]), "cannot read every cell as a date"),
        (table("あ,b").replace("b", "、").encode("shift_jis"), "line 1: this is not cp1252 text"),
        (b"PK\x03\x04\0\0", "cannot be read as a workbook"),
    ],
)
def test_bad_files_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(jaxvbnet.InputError, match=r"0\.csv.*" + re.escape(message)):
        read(content)


def test_a_code_page_is_read_with_a_warning(read):
    with pytest.warns(jaxvbnet.InferenceWarning, match="read as cp1252.*--encoding"):
        assert list(read(table("é,b").encode("cp1252")).y[0].columns) == ["é", "b"]


def test_names_match_in_any_letter_case_unless_that_tells_them_apart(read):
    reading = read(table("Rain,pump"), table("PUMP,rain"), inputs=["Pump"])
    assert [frame.Rain.iloc[0] for frame in reading.y] == [0.5, 7.25]
    assert [frame.Pump.iloc[0] for frame in reading.u] == [7.25, 0.5]
    assert [frame.p.iloc[0] for frame in read(table("p,P"), table("P,p")).y] == [0.5, 7.25]


def test_files_must_have_the_same_columns(read):
    with pytest.raises(jaxvbnet.InputError, match=r"1\.csv must have the same columns as .*0\.csv, but lacks 'b'"):
        read(table(), table("a,c"))


def test_codes_for_missing_values(read):
    text = table().replace("2.5", "-9999.0").replace("4.0", "N.D.")
    assert np.argwhere(read(text, missing=["-9999", "n.d."]).y[0].isna()).tolist() == [[2, 0], [3, 1]]


def test_times_may_carry_their_unit(read):
    assert read(table("Time,a,b", ["0h", "2h", "4h", "8h", "10h"])).y[0].index.tolist() == [0, 2, 4, 8, 10]
