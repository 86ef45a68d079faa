import numpy as np
import pandas as pd
import pytest

import jaxvbnet
from jaxvbnet._data.lags import choose_lags
from jaxvbnet._data.recordings import gather
from jaxvbnet._model.structure_prior import structure_prior

Y = np.random.default_rng(0).standard_normal((40, 3))
FRAME = pd.DataFrame(Y, columns=["a", "b", "c"])


def test_frames_are_matched_by_name():
    recordings = gather([FRAME, FRAME[["c", "a", "b"]]], None)
    np.testing.assert_array_equal(recordings.experiments[1], Y)


def test_labelled_masks_are_matched_by_name():
    allowed = pd.DataFrame(True, index=list("cba"), columns=list("bac"))
    allowed.loc["c", "a"] = False
    odds = np.array(list(map(structure_prior(gather(FRAME, None), allowed, None, None, None).row, range(3))))
    assert np.argwhere(odds == -np.inf).tolist() == [[2, 0]]


def test_nested_lists_and_vectors_are_understood():
    assert gather(Y.tolist(), Y[:, 0].tolist()).experiments[0].shape == (40, 4)
    assert gather(list(Y), list(Y[:, :2])).experiments[0].shape == (40, 5)
    assert gather([Y.tolist(), Y[:9].tolist()], [Y[:, 0], Y[:9, 0]]).samples == [40, 9]


def test_a_short_experiment_is_named():
    with pytest.warns(jaxvbnet.InferenceWarning, match="experiment 2 of 2 is too short"):
        choose_lags([500, 10], None, separate=False)


def test_a_time_column_in_a_frame_is_named():
    with pytest.warns(jaxvbnet.InferenceWarning, match="'Time', which is treated as a node"):
        gather(FRAME.assign(Time=range(40)), None)


def test_masked_values_are_missing_and_padding_is_not():
    assert gather(np.ma.masked_greater(Y, 1.5), None).missing.sum() == np.sum(Y > 1.5)
    assert gather(np.array([Y, np.where(np.arange(40)[:, None] < 25, Y, np.nan)]), None).samples == [40, 25]


def test_experiments_with_different_steps_are_named():
    (warning,) = gather([FRAME.set_axis(pd.Index(step * np.arange(40), name="time")) for step in (1, 2)], None).uneven
    assert "different time steps, from 1 to 2" in warning


def test_times_that_leave_a_grid_nearly_empty_are_uneven():
    frame = FRAME[:9].set_axis(pd.Index([0, 0.25, 0.5, 1, 2, 4, 8, 24, 48], name="time"))
    recordings = gather(frame, None)
    assert recordings.samples == [9]
    assert "uneven" in recordings.uneven[0]
    np.testing.assert_array_equal(recordings.times[0], frame.index)
    with pytest.raises(jaxvbnet.InputError, match="fill under 5% of their span"):
        gather(frame, None, 0.25)


def test_data_that_look_transposed_are_named():
    with pytest.warns(jaxvbnet.InferenceWarning, match="transposed"):
        gather(np.hstack([Y, Y]).T, None)


def test_the_lags_of_a_result_can_be_passed_back():
    assert choose_lags([40, 90], choose_lags([40, 90], None, separate=False), separate=False) == (8, 8)


def test_any_label_can_name_a_column():
    assert gather(pd.DataFrame(Y[:, :2], columns=[True, False]), None).experiments[0].shape == (40, 2)


def spoiled(value):
    frame = FRAME.astype(object if isinstance(value, str) else float)
    frame.loc[7, "b"] = value
    return frame


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [FRAME, spoiled(np.inf)]}, r"y\[1\], row 7, column 'b': 'inf' is not a finite"),
        ({"y": spoiled("high")}, "row 7, column 'b': 'high'"),
        ({"y": Y * np.nan}, "has 0 samples"),
        ({"y": FRAME.assign(b=pd.Timestamp("2020"), c=pd.Timestamp("2021"))}, "column 'b': holds datetime"),
        ({"y": FRAME.set_index(pd.date_range("2020", periods=20).repeat(2))}, "y, row 1: the time .* is repeated"),
        ({"y": Y * 1j}, "complex"),
        ({"y": "file.csv"}, "not a path"),
        ({"y": []}, "no experiments"),
        ({"y": None}, "must be a table"),
        ({"y": [[1, 2], [3]]}, "rows of equal length"),
        ({"y": Y.T}, "has 3 samples"),
        ({"y": Y[:, :0]}, "no columns"),
        ({"y": np.ones((9, 2))}, "constant"),
        ({"y": FRAME[["a", "a"]]}, "more than one column named 'a'"),
        ({"y": [FRAME, FRAME.rename(columns={"c": "d"})]}, "lacks 'c' and adds 'd'"),
        ({"u": Y[1:]}, "u has 39 samples but y has 40"),
        ({"u": [Y, Y]}, "y has 1 experiments but u has 2"),
        ({"u": FRAME[["a"]]}, "both have a column 'a'"),
        ({"u": pd.DataFrame(Y, index=range(40, 0, -1))}, "index"),
        ({"lags": 0}, "at least 1"),
        ({"lags": 2.5}, "whole number"),
        ({"lags": 39}, "need at least 41 samples"),
        ({"y": [Y, Y], "lags": [2, 3]}, "separate dynamics"),
        ({"lags": [2, 3], "dynamics": "separate"}, "2 entries"),
        ({"method": "forward"}, "method must be one of"),
        ({"dynamics": "pooled"}, "dynamics must be one of"),
        ({"integrator": "mh"}, "integrator must be one of"),
        ({"seed": -1}, "seed"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"allowed": np.ones((3, 2))}, r"shape \(3, 3\)"),
        ({"allowed": np.full((3, 3), 0.5)}, "only True and False"),
        ({"allowed_inputs": np.ones((3, 1))}, r"shape \(3, 0\)"),
        ({"allowed": np.eye(3), "required": np.eye(3, k=1)}, "'b' -> 'a' is both required and forbidden"),
        ({"y": np.random.default_rng(0).random((5000, 5000)), "screen": False}, "GB of memory"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(jaxvbnet.InputError, match=message):
        jaxvbnet.infer(**{"y": FRAME} | arguments)


def test_steps_that_all_lie_near_their_median_are_even():
    times = np.cumsum([0] + [0.8] * 5 + [1.2] * 5)
    recordings = gather(FRAME[:11].set_axis(pd.Index(times, name="time")), None)
    assert (recordings.samples, list(recordings.uneven)) == ([11], [])
    assert recordings.steps[0] == pytest.approx(1)
