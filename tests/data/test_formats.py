"""One recording, saved in every format, reads the same."""

import io
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxvbnet import InputError, read
from jaxvbnet._cli.shared.spreadsheet import write_table
from jaxvbnet._data.readers.formats import arrays as numpy_files
from jaxvbnet._data.readers.formats import delimited, matlab, parquet, workbooks

RNG = np.random.default_rng(0)
FIRST, SECOND = RNG.standard_normal((9, 3)), RNG.standard_normal((6, 3))
NAMES = ["a", "b", "c"]


def frames(experiments):
    return [pd.DataFrame(values, columns=NAMES) for values in experiments]


def long_form(experiments):
    """With the experiments' rows interleaved."""
    table = pd.concat(frames(experiments), keys=["x", "y", "z"][: len(experiments)], names=["Run", "time"])
    return table.reset_index().sort_values("time", kind="stable", ignore_index=True)


def as_sheets(path, experiments):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame(["Measured in spring"]).to_excel(book, sheet_name="notes", header=False, index=False)
        for number, frame in enumerate(frames(experiments)):
            frame.index = pd.date_range("2024-03-01", periods=len(frame), freq="500ms")
            frame.to_excel(book, sheet_name=f"run {number}", startrow=2, startcol=1)


def as_old_excel(path, experiments):
    book = xlwt.Workbook()
    for number, values in enumerate(experiments):
        sheet = book.add_sheet(str(number))
        for (row, column), cell in np.ndenumerate(np.vstack([NAMES, values.astype(object)])):
            sheet.write(row, column, "#N/A" if cell != cell else cell)
    book.save(str(path))


def as_npz(path, experiments):
    with path.open("wb") as file:
        np.savez(file, *experiments, names=NAMES, truth=np.eye(3, dtype=bool))


def as_mat_cells(path, experiments):
    cells = np.empty(len(experiments), object)
    for number, values in enumerate(experiments):
        cells[number] = values
    scipy.io.savemat(path, {"data": cells, "names": np.array(NAMES, object), "dt": 0.5}, appendmat=False)


def as_hdf5_mat(path, experiments):
    with h5py.File(path, "w", userblock_size=512) as file:
        for number, values in enumerate(experiments):
            file.create_dataset(f"X{number}", data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def as_rows_of_text(path, experiments):
    path.write_text("\n".join(frame.T.to_csv(header=False) for frame in frames(experiments)))
    return {"transpose": True}


WRITERS = [
    lambda path, experiments: long_form(experiments).to_csv(path, index=False, sep=";", decimal=",", na_rep="NA"),
    lambda path, experiments: long_form(experiments).to_parquet(path),
    as_sheets,
    as_old_excel,
    as_npz,
    as_mat_cells,
    as_hdf5_mat,
    as_rows_of_text,
]


@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=10)
@given(
    experiments=st.lists(
        arrays(float, st.tuples(st.integers(6, 9), st.just(3)), elements=st.floats(-1e6, 1e6), unique=True),
        min_size=1,
        max_size=3,
    )
)
def test_the_format_does_not_matter_nor_the_files_name(write, experiments, tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "recording.dat"
    experiments[0][2, 1], experiments[0][0] = np.nan, [0.25, 3.5, -1.75]
    for values in experiments:
        values[1:5, 0] = [7, -3, 40, 0.5]  # a first column in equal steps would be the time
    y, u = read(path, **write(path, experiments) or {})
    assert u is None
    assert list(y[0].columns) == (["y0", "y1", "y2"] if write is as_hdf5_mat else NAMES)
    for frame, values in zip(y, experiments, strict=True):
        np.testing.assert_allclose(frame, values, rtol=1e-14, atol=1e-300)


@pytest.mark.parametrize("write", WRITERS[1:-1])
@settings(max_examples=10)
@given(kept=st.floats(0.05, 0.9))
def test_a_truncated_file_is_read_or_refused_cleanly(write, kept, tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "recording.dat"
    write(path, [FIRST])
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    try:
        y, _ = read(path)
    except InputError:
        return
    np.testing.assert_array_equal(y[0], FIRST)


def test_arrays_of_experiments_follow_each_languages_habit(tmp_path):
    np.save(tmp_path / "y.npy", [FIRST, -FIRST])
    scipy.io.savemat(tmp_path / "y.mat", {"y": np.dstack([FIRST, -FIRST])})
    for name in ("y.npy", "y.mat"):
        np.testing.assert_array_equal(read(tmp_path / name)[0], [FIRST, -FIRST])


def test_y_u_and_t_are_nodes_inputs_and_time(tmp_path):
    scipy.io.savemat(tmp_path / "plant.mat", {"y": FIRST, "u": -FIRST, "t": np.arange(9) / 2})
    (y,), (u,) = read(tmp_path / "plant.mat")
    np.testing.assert_array_equal([y, u], [FIRST, -FIRST])
    assert y.index[-1] == 4


def test_vectors_are_columns(tmp_path):
    np.savez(tmp_path / "run.npz", time=np.arange(9), level=FIRST[:, 0], flow=FIRST[:, 1])
    assert list(read(tmp_path / "run.npz")[0][0].columns) == ["level", "flow"]


def test_unrelated_arrays_and_sheets_need_a_choice(tmp_path):
    np.savez(tmp_path / "two.npz", states=FIRST, noise=-FIRST)
    with pytest.raises(InputError, match=r"'states', 'noise'.*--select"):
        read(tmp_path / "two.npz")
    np.testing.assert_array_equal(read(tmp_path / "two.npz", select="noise")[0], [-FIRST])
    as_sheets(tmp_path / "two.xlsx", [FIRST, SECOND])
    assert len(read(tmp_path / "two.xlsx", select="run 1")[0][0]) == 6
    with pytest.raises(InputError, match="no sheet 'run 2'; it has 'notes'"):
        read(tmp_path / "two.xlsx", select="run 2")


def test_a_bad_cell_of_a_sheet_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [NAMES, *FIRST.tolist(), [1, "#DIV/0!", 2]]:
        book.active.append(row)
    book.save(tmp_path / "bad.xlsx")
    with pytest.raises(InputError, match="sheet 'Sheet', row 11, column 'b': '#DIV/0!'"):
        read(tmp_path / "bad.xlsx")


def test_pickles_and_other_archives_are_refused(tmp_path):
    np.savez(tmp_path / "objects.npz", y=np.array([FIRST, None], object))
    with pytest.raises(InputError, match="pickle"):
        read(tmp_path / "objects.npz")
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", "a,b")
    with pytest.raises(InputError, match="unpack it"):
        read(tmp_path / "data.zip")


@pytest.mark.parametrize("write", WRITERS)
def test_files_beyond_the_limits_are_refused(write, tmp_path, monkeypatch):
    write(tmp_path / "large", [FIRST, SECOND])
    binary = [(module, "MOST_NUMBERS") for module in (numpy_files, matlab, parquet)]
    for module, limit in [*binary, (delimited, "MOST_TEXT_BYTES"), (workbooks, "MOST_CELLS")]:
        monkeypatch.setattr(module, limit, 10)
    with pytest.raises(InputError, match=r"at most \d0 are read"):
        read(tmp_path / "large")


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    long_form([FIRST]).to_parquet(tmp_path / "run.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"needs pyarrow.*\[formats\]"):
        read(tmp_path / "run.parquet")


def test_names_are_never_written_as_formulas():
    written = io.StringIO()
    write_table(pd.DataFrame({"source": ["=1+1", "-3"], "target": ["@SUM(A1)", "b"]}), written)
    assert written.getvalue().split() == ["source,target", "'=1+1,'@SUM(A1)", "-3,b"]


@pytest.mark.parametrize(
    ("name", "samples", "nodes", "missing"),
    [
        ("insilico_size10_1_timeseries.tsv", [21] * 5, 10, 0),
        ("antivirus_preprocessed_1.csv", [1320], 13, 0),
        ("rivers_ts_flood.csv", [3010], 42, 29),
        ("Example_Data.mat", [21, 14, 21, 14], 5, 0),
    ],
)
def test_the_published_files_are_read(shared, name, samples, nodes, missing):
    y, _ = read(shared / "data/raw" / name)
    assert ([len(frame) for frame in y], y[0].shape[1], pd.concat(y).isna().sum().sum()) == (samples, nodes, missing)


def test_a_step_gives_times_to_the_experiments_that_have_none(tmp_path):
    values, times = np.random.default_rng(0).standard_normal((2, 9)), np.array([0, 1, 1.6, 3, 7.2])
    scipy.io.savemat(
        tmp_path / "runs.mat", {"X1": values, "X2": values[:, :5], "X3": values, "dt1": 0.5, "times": times}
    )
    y, _ = read(tmp_path / "runs.mat")
    for frame, expected in zip(y, [np.arange(9) / 2, times, np.arange(9) / 2], strict=True):
        np.testing.assert_array_equal(frame.index, expected)
