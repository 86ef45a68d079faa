"""Checkpoints, the memory check, and one target's failure."""

import dataclasses
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from oracles import CHAIN_LINKS, assert_same, chain, wide

from jaxvbnet import InferenceWarning, InputError, infer
from jaxvbnet._diagnostics.sums.partners import Partners
from jaxvbnet._regression.methods import search
from jaxvbnet._selection import driver
from jaxvbnet._selection.memory import Budget, Estimate
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet._storage.schemas import PARTNERS

Y, LINKS = wide(0)
OPTIONS = {"lags": 4, "screen": True}
STORED = Path(__file__).parents[1] / "stored"


def query(path, statement):
    with closing(sqlite3.connect(path)) as file, file:
        return file.execute(statement).fetchall()


@pytest.fixture(scope="module")
def whole():
    return infer(Y, **OPTIONS)


@pytest.fixture
def answered(monkeypatch):
    """The nodes that get a fit. Those from lag 0 do not count, since no released checkpoint holds any."""
    nodes, answer = set(), search._fits

    def counted(starts):
        nodes.update(start.target.node for start in starts if not start.target.cache.design.delays.immediate)
        return answer(starts)

    monkeypatch.setattr(search, "_fits", counted)
    return nodes


@pytest.mark.parametrize("blocks", [2, 6], ids=["first round", "second round"])
def test_after_ctrl_c_the_rest_is_done_and_the_result_is_the_same(whole, blocks, tmp_path, monkeypatch, answered):
    path, add, added = tmp_path / "run.db", Checkpoint.add, []

    def interrupted(*given):
        add(*given)
        added.append(given)
        if len(added) == blocks:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "add", interrupted)
        with pytest.raises(KeyboardInterrupt):
            infer(Y, checkpoint=path, **OPTIONS)
    for left in (40 - 10 * max(blocks - 4, 0), 0):
        answered.clear()
        resumed = infer(Y, checkpoint=path, **OPTIONS)
        assert len(answered) == left
        assert_same(resumed, whole)
        assert resumed.backward_path("y1").equals(whole.backward_path("y1"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_process_killed_in_the_middle_of_a_write_loses_only_that_block(whole, tmp_path):
    program = """
import os, sys
from oracles import wide
from jaxvbnet import infer
from jaxvbnet._storage.checkpoint import Checkpoint
add, added = Checkpoint.add, []
def dying(self, *given):
    if len(added) == 3:
        self._file.execute("PRAGMA cache_size = 1")  # so that the open transaction reaches the file
        self._file.execute("UPDATE records SET arrays = zeroblob(100000)")
        os.kill(os.getpid(), 9)
    added.append(add(self, *given))
Checkpoint.add = dying
infer(wide(0)[0], lags=4, screen=True, checkpoint=sys.argv[1])
"""
    path = tmp_path / "run.db"
    assert subprocess.run([sys.executable, "-c", program, path], cwd=STORED.parent).returncode == -signal.SIGKILL
    assert query(path, "SELECT count(*) FROM records WHERE length(arrays) < 100000") == [(30,)]
    assert_same(infer(Y, checkpoint=path, **OPTIONS), whole)


def test_a_damaged_record_is_worked_out_again(whole, tmp_path, answered):
    path = tmp_path / "run.db"
    infer(Y, checkpoint=path, **OPTIONS)
    query(path, "UPDATE records SET arrays = substr(arrays, 1, 900) WHERE node = 11 AND round LIKE 'fit%'")
    answered.clear()
    assert_same(infer(Y, checkpoint=path, **OPTIONS), whole)
    assert answered == set(range(10, 20))


def test_a_resumed_run_says_so(tmp_path, capsys):
    path, said = tmp_path / "run.db", []
    for progress in (True, True, False):
        infer(Y, checkpoint=path, progress=progress, **OPTIONS)
        said.append(capsys.readouterr().err)
    assert said == ["", f"jaxvbnet: resumed from {path}, with 80 finished steps\n", ""]


def misfiled(content):
    """The table, but not its index, has a record under another round."""
    return content.replace(b"draft", b"drift", 1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[: len(content) // 2],
        lambda content: content[:50],
        lambda content: bytes(100) + content[100:],
        lambda content: content[:4096] + bytes(4096) + content[8192:],
        lambda content: content.replace(b"CREATE TABLE records", b"CREATE TABLE \xff\xfecords"),
        misfiled,
        "DROP TABLE records",
        "DELETE FROM facts",
    ],
)
def test_a_damaged_checkpoint_is_kept_and_the_message_says_what_to_do(damage, tmp_path):
    path, y = tmp_path / "run.db", np.loadtxt(STORED / "infer-1.csv", delimiter=",")
    content = (STORED / "infer-1.db").read_bytes()
    path.write_bytes(damage(content) if callable(damage) else content)
    if not callable(damage):
        query(path, damage)
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"is damaged .* delete .* to start again"):
        infer(y[:, :4], y[:, 4], lags=4, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"y": Y + 1e-9 * np.eye(400, 40)}, "data"),
        ({"y": [Y[:200], Y[200:]]}, "data', 'lags"),  # which are kept for each experiment
        ({"lags": 5}, "lags"),
        ({"screen": False}, "screen"),
        (
            {"method": "backward"},
            "method', 'noise', 'nonlinear', 'average', 'cautious",
        ),  # which only the search chooses
        ({"kernel": "dc"}, "kernel"),
        ({"dtype": "float32"}, "dtype"),
        ({"tolerance": 0.1}, "tolerance"),
        ({"allowed": ~LINKS}, "allowed or required links"),
    ],
)
def test_a_checkpoint_of_other_data_or_settings_is_refused_and_kept(change, named, tmp_path):
    path = tmp_path / "run.db"
    infer(Y, checkpoint=path, **OPTIONS)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"differs in '{named}';"):
        infer(**{"y": Y, **OPTIONS, **change}, checkpoint=path)
    assert path.read_bytes() == before


def test_other_files_are_refused_and_kept(tmp_path):
    text, database, newer = tmp_path / "data.csv", tmp_path / "other.db", tmp_path / "newer.db"
    text.write_text("a,b\n1,2\n")
    query(database, "CREATE TABLE notes (text)")
    shutil.copy(STORED / "infer-1.db", newer)
    query(newer, "PRAGMA user_version = 4")
    for path, message in [(text, "not a database"), (database, "not a checkpoint"), (newer, "newer jaxvbnet")]:
        before = path.read_bytes()
        with pytest.raises(InputError, match=message):
            infer(Y, checkpoint=path)
        assert path.read_bytes() == before
    for path in (tmp_path, tmp_path / "absent" / "run.db", 3, ""):
        with pytest.raises(InputError, match="checkpoint"):
            infer(Y, checkpoint=path)


def test_a_stored_checkpoint_of_version_1_resumes(tmp_path, answered):
    """It holds every draft, and the fits of the first two nodes."""
    y = np.loadtxt(STORED / "infer-1.csv", delimiter=",")
    network = infer(y[:, :4], y[:, 4], lags=4, checkpoint=shutil.copy(STORED / "infer-1.db", tmp_path))
    assert answered == {2, 3}
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    assert network.coefficients()[1, 0, 0] == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_checkpoint_with_a_joint_model_resumes(version, tmp_path, answered, monkeypatch):
    """It holds the regression of every node, and the end of the joint search."""
    monkeypatch.setattr(driver, "joint_estimate", lambda *_: pytest.fail("the joint model was searched again"))
    y = np.loadtxt(STORED / "infer-2.csv", delimiter=",")
    network = infer(y[:, :5], y[:, 5], lags=8, checkpoint=shutil.copy(STORED / f"infer-{version}.db", tmp_path))
    assert answered == set()
    assert np.argwhere(network.adjacency).tolist() == [[1, 0], [2, 1], [4, 3]]
    assert network.hidden_causes().node.tolist() == ["y0", "y2", "y3"]
    assert network.coefficients()[1, 0, 0] == pytest.approx(0.5, abs=0.1)


def test_work_beyond_the_memory_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match=r"need about [\d.]+ GB .* max_memory allows 1.0; .* fewer lags, or screening"):
        infer(wide(0, 200)[0], screen=False, max_memory=1, checkpoint=tmp_path / "run.db")
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match=r"this machine has .* rows must be samples, so pass y.T"):
        Estimate(4, 10**10, 10**10, 1, 1, screened=True).check(np.inf, [(np.inf, 1)])  # a cluster holds the fits
    with pytest.raises(InputError, match=r"this machine has .* the fits, so use fewer lags"):
        Estimate(10**4, 10**4, 10**4, 1000, 1, screened=False).check(np.inf, None)
    with pytest.raises(InputError, match=r"this machine has .* copies of the data, so use fewer samples"):
        Estimate(10**11, 10, 10, 20, 1, screened=False).check(np.inf, None)
    with pytest.raises(InputError, match=r"a worker of the cluster has 0\.6"):
        Estimate(1000, 10**4, 10**4, 20, 1, screened=True).check(np.inf, [(6e8, 1)])
    assert Estimate(5000, 3, 3, 500, 1, False).parts(64, True) == Estimate(5000, 3, 3, 500, 1, False).parts(3, True)
    for limit in (0, "2GB", np.nan, True):
        with pytest.raises(InputError, match="max_memory must be a positive number"):
            infer(Y, max_memory=limit)


def test_the_estimate_covers_the_terms_and_a_larger_model_that_does_not_fit_is_named_once():
    plain, curved = Estimate(1000, 100, 100, 20, 1, False), Estimate(1000, 100, 100, 60, 1, False, terms=3)
    for term in ("weighted", "joint"):
        assert Estimate(1000, 100, 100, 20, 1, False, **{term: True}).peak() > plain.peak() + 1e8
    budget = Budget(plain, 1.1 * plain.peak(), None, 1)
    assert not budget.warnings(plain)
    (warning,) = budget.warnings(curved)
    assert "100 nodes with 1000 samples and 20 lags need about" in warning
    assert warning.endswith("or nonlinear=False")
    assert not budget.warnings(curved)


def test_a_long_name_of_a_round_is_stored_short_and_found_in_either_form(tmp_path):
    name, found = "fit, onsets " + 300 * "0", Partners(np.arange(3), np.float32([0.5, -0.25, 0]))
    with closing(Checkpoint(tmp_path / "run.db", {"data": 0})) as checkpoint:
        checkpoint.add(name, (4,), PARTNERS, {0: found, 1: found})
        assert query(tmp_path / "run.db", "SELECT max(length(round)) FROM records") == [(64,)]
        query(tmp_path / "run.db", f"UPDATE records SET round = '{name}' WHERE node = 1")
        np.testing.assert_equal(checkpoint.load(name, (4,), PARTNERS), {0: found, 1: found})
        assert not checkpoint.load(name + "1", (4,), PARTNERS)


def break_searches(monkeypatch, nodes):
    """As a failed factorisation does: with NaN, and no error."""
    stack_of = search.stack_of

    def broken(*given):
        stack = stack_of(*given)
        factors = np.ones(len(stack.wanted))
        factors[[slot for slot, target in enumerate(stack.targets) if target.node in nodes]] = np.nan
        return dataclasses.replace(
            stack, regression=stack.regression._replace(gram=(np.asarray(stack.regression.gram).T * factors).T)
        )

    monkeypatch.setattr(search, "stack_of", broken)


def test_one_targets_failure_is_named_and_costs_the_others_nothing(whole, monkeypatch):
    break_searches(monkeypatch, {5})
    with pytest.warns(InferenceWarning, match="the fit of 'y5' broke down"):
        network = infer(Y, **OPTIONS)
    others = np.arange(40) != 5
    np.testing.assert_array_equal(network.adjacency, whole.adjacency & others[:, None])
    np.testing.assert_array_equal(np.isnan(network.log_odds), np.outer(~others, others))
    assert network.fits().converged.tolist() == others.tolist()
    assert np.isnan(network.noise_sd[5])
    assert "y5" not in set(network.with_threshold(false_discovery_rate=0.1).links().target)


@pytest.mark.slow
def test_if_every_target_fails_that_is_an_error(monkeypatch):
    break_searches(monkeypatch, range(4))
    with pytest.raises(FloatingPointError, match="'y0', 'y1', 'y2', 'y3' broke down"):
        infer(*chain(0), lags=4)
