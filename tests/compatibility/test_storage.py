import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import chain

import jaxvbnet
from jaxvbnet import InputError, infer, load

STORED = Path(__file__).parents[1] / "stored"
NAMES = ["α", 7, ("site", 2.5), pd.Timestamp("2024-01-01")]
Y, U = chain(0)


def contents(value):
    if is_dataclass(value):
        return {
            name: contents(part) for name, part in ((field.name, getattr(value, field.name)) for field in fields(value))
        }
    return list(map(contents, value)) if isinstance(value, tuple) else value


@pytest.fixture(scope="module")
def network():
    y = pd.DataFrame(Y, columns=pd.Index(NAMES, tupleize_cols=False))
    return infer(y, U, lags=5, dt=0.1).with_threshold(0.8)


@pytest.fixture(scope="module")
def saved(network, tmp_path_factory):
    network.save(path := tmp_path_factory.mktemp("saved") / "result")
    return path


def test_all_of_a_result_comes_back(network, saved):
    opened = load(saved)
    np.testing.assert_equal(contents(opened), contents(network))
    assert opened.nodes == tuple(NAMES)
    assert (opened.settings["version"], opened.settings["dt"]) == (jaxvbnet.__version__, 0.1)
    pd.testing.assert_frame_equal(opened.dynamics(), network.dynamics())
    np.testing.assert_array_equal(opened.predict(Y, U), network.predict(Y, U))
    with np.load(saved, allow_pickle=False) as arrays:
        assert all(array.dtype.kind in "bifU" for array in arrays.values())


def test_a_stored_result_of_version_1_opens():
    """It has dates, two experiments, an input, a gap and a curved link. The table is what its writer predicted."""
    network, table = load(STORED / "network-1.npz"), pd.read_csv(STORED / "network-1.csv", header=[0, 1], index_col=0)
    assert (network.nodes, network.inputs, network.dt) == (tuple("abcd"), ("pump",), 60)
    assert np.argwhere(network.nonlinear).tolist() == [[1, 3]]
    assert network.diagnostics().missing.tolist() == [0, 0, 1, 0]
    np.testing.assert_allclose(network.predict(table["y"], table["u"]), table["predicted"], rtol=1e-9)
    link = network.dynamics().set_index("target").loc["c"]
    assert (link.source, link.delay) == ("b", 120)
    assert link.gain_lower < -0.6 < link.gain_upper


def test_a_stored_result_of_version_2_opens():
    """It has an input, a hidden cause, a link within one sample, sensor noise and a cycle. The table is as above."""
    network, table = load(STORED / "network-2.npz"), pd.read_csv(STORED / "network-2.csv", header=[0, 1], index_col=0)
    assert (network.nodes, network.inputs, network.dt) == (tuple("abcde"), ("pump",), 0.5)
    assert np.argwhere(network.adjacency).tolist() == [[1, 0], [2, 1], [4, 3]]
    assert network.instantaneous_coefficients()[4, 3] == pytest.approx(0.6, abs=0.1)
    assert network.hidden_causes().node.tolist() == ["a", "c", "d"]
    assert min(network.confounded[0, 2], network.pair_probability[3, 4]) > 0.99
    assert network.hidden_courses().shape == (800, 1)
    assert set(network.added_noise().kind) == {"sensor_noise"}
    np.testing.assert_allclose(network.cycles().period, 12.3, atol=0.05)
    np.testing.assert_allclose(network.predict(table["y"], table["u"]), table["predicted"], rtol=1e-6)
    np.testing.assert_allclose(network.hidden_courses(table["y"], table["u"]), table["course"], rtol=1e-6)
    link = network.dynamics().set_index("target").loc["c"]
    assert (link.source, link.delay) == ("b", 1)
    assert link.gain_lower < link.gain < link.gain_upper < 0


def test_a_stored_result_of_version_2_loses_nothing_when_it_is_saved_again(tmp_path):
    network = load(STORED / "network-2.npz")
    network.save(tmp_path / "again.npz")
    np.testing.assert_equal(contents(load(tmp_path / "again.npz")), contents(network))


@given(place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(network, saved, place, cut):
    content = bytearray(saved.read_bytes())
    place = int(place * len(content))
    content[place:] = b"" if cut else bytes([content[place] ^ 0xFF]) + content[place + 1 :]
    (path := saved.with_name("damaged")).write_bytes(content)
    try:
        opened = load(path)
    except InputError as error:
        opened = str(error)
    if isinstance(opened, str):
        assert "is damaged" in opened or "not a saved network" in opened
    else:
        np.testing.assert_equal(contents(opened), contents(network))


def test_newer_foreign_and_inconsistent_files_are_named(saved, tmp_path):
    arrays = dict(np.load(saved))
    newer = json.dumps(json.loads(arrays["header"].item()) | {"format_version": 3})
    for changed, message in [
        (arrays | {"header": np.array(newer)}, "format version 3; it needs a newer jaxvbnet"),
        (arrays | {"fits.sources": arrays["fits.sources"] + 9}, "damaged: its parts do not agree"),
        (arrays | {"fits.bound": np.array([print], object)}, "damaged: .*pickle"),
        ({"y": Y}, "not a saved network"),
    ]:
        np.savez(tmp_path / "other.npz", **changed)
        with pytest.raises(InputError, match=message):
            load(tmp_path / "other.npz")
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "absent.npz")


def test_a_failed_write_leaves_the_older_file(network, tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    (path := tmp_path / "result.npz").write_bytes(b"older")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(KeyboardInterrupt):
        network.save(path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"older")]
    with pytest.raises(InputError, match="folder does not exist"):
        network.save(tmp_path / "absent" / "result.npz")
