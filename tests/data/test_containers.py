"""Panels, numbered columns, arrays of epochs, and the objects of other libraries."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy.signal import lfilter

import jaxvbnet
from jaxvbnet import InferenceWarning, InputError
from jaxvbnet._data.recordings import gather
from jaxvbnet._model.structure_prior import structure_prior
from jaxvbnet._selection.memory import Estimate

CUBE = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((5, 40, 3)), axis=1)
NAMES, DAYS = list("abc"), pd.date_range("2024-01-01", periods=40)
FRAME = pd.DataFrame(CUBE[0], columns=NAMES)


def panel(times, names, entities="vwxyz"):
    index = pd.MultiIndex.from_product([list(entities), times], names=names)
    return pd.DataFrame(CUBE.reshape(-1, 3), index, NAMES)


@pytest.fixture(scope="module")
def network():
    return jaxvbnet.infer(pd.DataFrame(CUBE[0], columns=[2, 0, 1]), lags=2, average=False, nonlinear=False)


@pytest.mark.parametrize(
    ("whole", "step"),
    [
        (panel(range(1980, 2020), ["firm", "year"]), 1),
        (panel(range(0, 400, 10), [None, None]), 10),
        (panel(range(40), ["subject", None], range(5)), 1),
        (panel(range(40), ["gvkey", "t"], range(5)), 1),
        (panel(DAYS, [None, None], range(5)), 86400),
        (panel(DAYS.date, ["who", "when"]), 86400),
        (panel(DAYS.astype(str), ["who", "when"]), 86400),
    ],
)
@pytest.mark.parametrize("swapped", [False, True])
def test_a_panel_is_split_by_entity(whole, step, swapped):
    recordings = gather(whole.swaplevel().sort_index() if swapped else whole, None)
    np.testing.assert_array_equal(recordings.experiments, CUBE)
    assert recordings.steps == (step,) * 5


def test_panels_with_more_levels_gaps_and_remarks():
    index = pd.MultiIndex.from_product([list("vwxyz"), range(10), range(1, 5)], names=["firm", "year", "quarter"])
    whole = pd.DataFrame(CUBE.reshape(-1, 3), index, NAMES)
    np.testing.assert_array_equal(gather(whole.reorder_levels([2, 0, 1]), None).experiments, CUBE)
    np.testing.assert_array_equal(gather(whole.loc["v"], None).experiments, CUBE[:1])
    whole = panel(range(40), ["firm", "year"])
    assert gather(whole.drop(("w", 7)), None).missing.tolist() == [1, 1, 1]
    with pytest.warns(InferenceWarning, match="left out the column 'note'"):
        np.testing.assert_array_equal(gather(whole.assign(note="fine"), None).experiments, CUBE)
    np.testing.assert_array_equal(gather(whole.rename_axis(columns="sensor").stack(), None).experiments, CUBE)


def test_a_panels_inputs_are_matched_by_entity():
    whole = panel(range(40), ["firm", "year"])
    for u in (whole.c.loc[list("zyxwv")], whole.c.to_numpy(), list(CUBE[:, :, 2])):
        np.testing.assert_array_equal(gather(whole[["a", "b"]], u).experiments, CUBE)
    with pytest.raises(InputError, match="only one of them has 'z'"):
        gather(whole[["a", "b"]], whole.c.drop("z"))


def test_doubt_about_the_levels_is_an_error():
    with pytest.raises(InputError, match="unclear which is the time"):
        gather(panel(range(40), [None, None], range(5)), None)


def test_predictions_keep_a_panels_index(network):
    whole = panel(range(40), ["firm", "year"]).set_axis([2, 0, 1], axis=1).swaplevel().sort_index()
    predicted = network.predict(whole)
    assert predicted.index.equals(whole.index)
    np.testing.assert_array_equal(predicted.xs("w", level="firm"), network.predict(CUBE[1]))


def test_integer_names_in_a_range_are_names(network):
    assert gather(FRAME.set_axis(pd.RangeIndex(10, 40, 10), axis=1), None).nodes == (10, 20, 30)
    named = pd.DataFrame(CUBE[0], columns=[2, 0, 1])
    for order in (pd.RangeIndex(3), pd.RangeIndex(2, -1, -1)):
        other = named[list(order)].set_axis(order, axis=1)
        pd.testing.assert_series_equal(network.fitness(other), network.fitness(named))
        np.testing.assert_array_equal(gather([named, other], None).experiments[1], CUBE[0])
    np.testing.assert_array_equal(network.fitness(CUBE[0]), network.fitness(named))


@pytest.mark.parametrize(
    ("nodes", "labels", "place"),
    [
        (pd.RangeIndex(1, 4), pd.RangeIndex(3, 0, -1), [1, 0]),
        (["1", "2", "3"], pd.RangeIndex(3, 0, -1), [1, 0]),
        (pd.RangeIndex(3), pd.RangeIndex(2, -1, -1), [2, 1]),
        ([1, 2, 0], pd.RangeIndex(3), [1, 0]),
        (NAMES, pd.RangeIndex(3), [2, 1]),
    ],
)
def test_masks_follow_integer_names(nodes, labels, place):
    allowed = pd.DataFrame(True, labels, labels)
    allowed.loc[2, 1] = False
    prior = structure_prior(gather(FRAME.set_axis(nodes, axis=1), None), allowed, None, None, None)
    assert np.argwhere(np.array(list(map(prior.row, range(3)))) == -np.inf).tolist() == [place]


def test_epochs_with_the_time_last_are_named():
    long = np.tile(CUBE, (1, 1, 2))
    with pytest.raises(InputError, match=r"\(epochs, channels, times\).*y.transpose\(0, 2, 1\)"):
        gather(long.transpose(0, 2, 1), None)
    with pytest.warns(InferenceWarning, match="axes are read as"):
        gather(list(long.transpose(0, 2, 1)), None)
    with pytest.warns(InferenceWarning, match=r"y.transpose\(2, 0, 1\)"):
        gather(long.transpose(1, 2, 0), None)


def test_short_experiments_of_many_nodes_are_not_suspected():
    y = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((30, 10, 25)), axis=1)
    assert gather(y, None).samples == [10] * 30


def test_far_more_nodes_than_samples_are_refused_with_the_right_advice():
    with pytest.raises(InputError, match=r"50000 nodes but only 20 samples; rows must be samples.*y\.T"):
        gather(np.zeros((20, 50_000)), None)
    with pytest.raises(InputError, match=r"rows must be samples, so pass y\.T"):
        Estimate(20, 10_000, 10_000, 2, 1, screened=False).check(1e9, None)


ARRAY = xr.DataArray(CUBE, dims=["trial", "time", "sensor"], coords={"time": DAYS, "sensor": NAMES})


@pytest.mark.parametrize(
    "data",
    [
        ARRAY,
        ARRAY.transpose("sensor", "trial", "time"),
        ARRAY.rename(trial="epoch", sensor="place", time="when").transpose("epoch", "place", "when"),
        ARRAY.to_dataset("sensor").assign(height=("trial", np.arange(5))),
        ARRAY.to_dataset(name="level"),
        [own.T for own in ARRAY],
        pl.from_pandas(panel(DAYS, ["run", "date"]).reset_index()),
        pl.from_pandas(panel(DAYS, ["firm", "date"]).reset_index().melt(["firm", "date"])).lazy(),
        [pl.DataFrame(own, NAMES).with_columns(when=DAYS.to_numpy()) for own in CUBE],
        pa.Table.from_pandas(panel(DAYS, ["run", "date"]).reset_index()),
        panel(DAYS, ["firm", "date"]).reset_index().melt(["firm", "date"]),
    ],
    ids=range(11),
)
def test_other_libraries_objects_are_read_by_name(data):
    recordings = gather(data, None)
    np.testing.assert_array_equal(recordings.experiments, CUBE)
    assert (recordings.nodes, recordings.steps) == (tuple(NAMES), (86400,) * 5)


def test_other_libraries_inputs_nulls_and_predictions(network):
    table = pl.from_pandas(FRAME.assign(time=np.arange(40) / 2, on=[True, False, None, True] * 10))
    recordings = gather(table.drop("c"), table["c"])
    assert (recordings.channels, recordings.steps) == (("a", "b", "on", "c"), (0.5,))
    assert recordings.missing.tolist() == [0, 0, 10, 0]
    np.testing.assert_array_equal(gather(ARRAY[:, :, :2], ARRAY.sel(sensor="c").rename("c")).experiments, CUBE)
    turned = xr.DataArray(CUBE[0].T[::-1], dims=["node", "time"], coords={"node": [1, 0, 2]})
    np.testing.assert_array_equal(network.predict(turned)[[2, 0, 1]], network.predict(CUBE[0]))


def test_a_node_named_like_a_counter_stays_a_node():
    assert gather(pl.from_pandas(FRAME.rename(columns={"b": "index"}).assign(date=DAYS)), None).nodes == (
        "a",
        "index",
        "c",
    )


def test_an_xarray_mask_is_matched_by_name():
    allowed = xr.DataArray(np.ones((3, 3), bool), {"source": list("cab"), "target": list("bca")})
    allowed.loc["a", "c"] = False
    prior = structure_prior(gather(FRAME, None), allowed, None, None, None)
    assert np.argwhere(np.array(list(map(prior.row, range(3)))) == -np.inf).tolist() == [[2, 0]]


def test_unclear_dimensions_are_named():
    with pytest.raises(InputError, match="'lat', 'lon' beside the time"):
        gather(ARRAY.rename(trial="lat", sensor="lon"), None)


def test_no_other_library_is_imported():
    code = (
        "import sys; from jaxvbnet._data.recordings import gather; gather([[1], [2], [4], [3]], None);"
        "assert not {'xarray', 'polars'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
