"""What MATLAB, Excel, NumPy and Parquet keep beside the numbers."""

import re
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xlwt
from scipy.signal import lfilter

from jaxvbnet import InferenceWarning, InputError, read
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.reading import read_files
from jaxvbnet._data.recordings import gather

RNG = np.random.default_rng(0)
FIRST, SECOND = RNG.standard_normal((12, 3)), RNG.standard_normal((9, 3))
TIMES = [np.arange(12.0) ** 2, np.arange(9.0) / 2]


def cells(*items):
    array = np.empty(len(items), object)
    for number, item in enumerate(items):
        array[number] = item
    return array


def as_version_5(path, variables):
    scipy.io.savemat(path, variables)


def as_version_73(path, variables):
    def write(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                write(item, field, inner)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.array([list(map(ord, value))], "u2").T), "char"
        elif np.asarray(value).dtype == object:
            store = file.require_group("#refs#")
            references = [[write(store, str(len(store)), cell).ref] for cell in value]
            item, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[as_version_5, as_version_73])
def mat(request, tmp_path):
    def mat(**variables):
        request.param(path := tmp_path / "data.mat", variables)
        return path

    return mat


def test_singleton_axes_are_kept(mat):
    y, u = read(mat(y=FIRST[:, None], u=-FIRST[:, None]))
    np.testing.assert_array_equal([y, u], [FIRST.T[..., None], -FIRST.T[..., None]])


def test_one_output_with_its_inputs(mat):
    for drives in (FIRST[:, 1:], FIRST[:, 1:2]):
        (y,), (u,) = read(mat(y=FIRST[:, :1], u=drives))
        np.testing.assert_array_equal(y, FIRST[:, :1])
        np.testing.assert_array_equal(u, drives)


@pytest.mark.parametrize("name", ["y", "data"])
def test_settings_beside_the_arrays_are_left_out(mat, name):
    settings = {"A": np.eye(3), "poles": np.array([1j, -1j]), "colours": cells("r", "g", "b"), "t": np.arange(12.0)}
    reading = read_files([str(mat(**{name: FIRST}, settings=settings))], Layout())
    np.testing.assert_array_equal(reading.y, [FIRST])
    assert (list(reading.y[0]), reading.skipped, reading.clocks) == (["y0", "y1", "y2"], ["settings"], [])


def test_an_object_beside_the_arrays_is_left_out(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, bytes(24)))
    opaque = matrix(17, element(1, b"model"), element(1, b"MCOS"), element(1, b"table"), handle)
    scipy.io.savemat(path := tmp_path / "data.mat", {"data": FIRST})
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + opaque + whole[128:])
    reading = read_files([str(path)], Layout())
    np.testing.assert_array_equal(reading.y, [FIRST])
    assert reading.skipped == ["model"]
    with pytest.raises(InputError, match="'model' holds a MATLAB object"):
        read(path, select="model")


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("clock", ["t", "times"])
def test_a_chosen_cell_array_has_its_cells_of_times(mat, turn, clock):
    path = mat(runs=cells(turn(FIRST), turn(SECOND)), noise=cells(-FIRST, -SECOND), **{clock: cells(*TIMES)})
    with pytest.raises(InputError, match=r"--select"):
        read(path)
    for select in ("runs", ["runs", clock]):
        for frame, values, times in zip(read(path, select=select)[0], [FIRST, SECOND], TIMES, strict=True):
            np.testing.assert_array_equal(frame, values)
            np.testing.assert_array_equal(frame.index, times)


def test_trials_in_a_structure_and_cells_of_inputs(mat):
    data = {"trial": cells(FIRST.T, -FIRST.T), "time": cells(TIMES[0], TIMES[0]), "label": cells("Fz", "Cz", "Pz")}
    y, _ = read(mat(data=data | {"sampleinfo": np.eye(2)}), select="data.trial")
    np.testing.assert_array_equal(y, [FIRST, -FIRST])
    assert (list(y[1]), y[1].index[-1]) == (["Fz", "Cz", "Pz"], 121)
    y, u = read(mat(y=cells(FIRST[:, :2], SECOND[:, :2]), u=cells(FIRST[:, 2:], SECOND[:, 2:])))
    np.testing.assert_array_equal(np.hstack([y[1], u[1]]), SECOND)
    with pytest.raises(InputError, match=r"has 12 samples, but 't\{1\}' has 9 times"):
        read(mat(y=cells(FIRST, SECOND), t=cells(*TIMES[::-1])))


def test_a_file_of_epochs_with_the_time_last_needs_a_word(tmp_path):
    epochs = lfilter([1], [1, -0.6], RNG.standard_normal((6, 5, 50)))
    np.save(path := tmp_path / "epochs.npy", epochs)
    with pytest.raises(InputError, match=r"\(epochs, channels, times\); pass --transpose"):
        read(path)
    np.testing.assert_array_equal(read(path, transpose=True)[0], epochs.transpose(0, 2, 1))


@pytest.mark.parametrize("unit", ["ns", "ms", "m"])
@pytest.mark.parametrize("values", [{"y": FIRST}, {"a": FIRST[:, 0], "b": FIRST[:, 1]}])
def test_durations_are_in_seconds(tmp_path, unit, values):
    np.savez(path := tmp_path / "run.npz", **values, time=np.arange(0, 24, 2).astype("m8[m]").astype(f"m8[{unit}]"))
    assert gather(*read(path)).steps == (120,)


def test_parquet_keeps_its_index(tmp_path):
    frame, path = pd.DataFrame(FIRST, columns=list("abc")), tmp_path / "run.parquet"
    for index in (pd.RangeIndex(0, 120, 10, name="time"), pd.to_timedelta(range(0, 120, 10), "s")):
        frame.set_axis(index).to_parquet(path)
        assert gather(*read(path)).steps == (10,)
    whole = pd.concat({7: frame, 3: -frame}, names=["gvkey", "year"])
    whole.swaplevel().sort_index(level=0, sort_remaining=False).to_parquet(path)
    np.testing.assert_array_equal(read(path)[0], [FIRST, -FIRST])


@pytest.mark.parametrize(
    ("stored", "expected"),
    [(None, None), ("><f>A2</f><v>0</v>", None), ("><f>A2</f><v>2.5</v>", 2.5), (' t="str"><f>A2</f><v></v>', np.nan)],
)
def test_formulas_need_a_stored_value(tmp_path, stored, expected):
    book, path = openpyxl.Workbook(), tmp_path / "run.xlsx"
    for row in [["a", "b"], [0.5, "=A2"], *FIRST[:, :2].tolist()]:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, re.sub(r"><f>A2</f><v ?/?>(</v>)?", stored, text) if stored else text)
    if expected is None:
        with pytest.raises(InputError, match="row 2, column 'b': the formula '=A2' has no stored value"):
            read(path)
        assert list(read(path, ignore="b")[0][0]) == ["a"]
    else:
        np.testing.assert_array_equal(read(path)[0][0].b.iloc[0], expected)


def test_typeset_numbers_in_a_sheet(tmp_path):
    pd.DataFrame({"a": ["\N{MINUS SIGN}1.5", "1\N{NO-BREAK SPACE}200.5"] * 2}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    assert read(tmp_path / "a.xlsx")[0][0].a.tolist() == [-1.5, 1200.5] * 2


def test_old_workbooks_print_nothing_and_name_empty_formulas(tmp_path):
    book, path = xlwt.Workbook(), tmp_path / "run.xls"
    sheet = book.add_sheet("run")
    for (row, column), value in np.ndenumerate(FIRST):
        sheet.write(row, column, xlwt.Formula("A1") if (row, column) == (3, 1) else value)
    book.save(str(path))
    with pytest.warns(InferenceWarning, match="formulas without a stored value"):
        read(path)
    path.write_bytes(path.read_bytes() + b"\0")  # xlrd remarks on the size
    code = "import sys, jaxvbnet; jaxvbnet.read(sys.argv[1])"
    assert subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True).stdout == b""
