"""The benchmarks, from a copy that has no shared folder beside it. With `-m slow`, each runs at a tiny size."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxvbnet
from jaxvbnet.simulation import SimulatedRecording, sparse_recording

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def needs(*packages):
    missing = [package for package in packages if not importlib.util.find_spec(package)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


@pytest.fixture
def run(tmp_path):
    """A command's output, and the cells of its Markdown tables."""
    clone = tmp_path / "clone"
    shutil.copytree(SCRIPTS, clone / "scripts")
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run(command, status=0):
        arguments = [sys.executable, *f"scripts/{command}".split()]
        done = subprocess.run(arguments, cwd=clone, env=environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        lines = [line for line in done.stdout.splitlines() if line.startswith("| ") and "---" not in line]
        return done, [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]

    return run


@pytest.mark.parametrize("name", sorted(path.stem for path in SCRIPTS.glob("*.py")))
def test_each_script_explains_its_options(name, load, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        load(name).main()
    assert re.search(r"usage: .*\[--\w+", capsys.readouterr().out, re.DOTALL)


@pytest.mark.parametrize("peer", ["pcmci+", "lpcmci", "varlingam"])
def test_a_missing_peer_says_how_to_install_it(peer, load, monkeypatch):
    monkeypatch.setitem(sys.modules, load("support.discovery").PEERS[peer].module, None)
    monkeypatch.setattr(sys, "argv", ["imperfect", "--peers", peer])
    with pytest.raises(SystemExit, match=r"is missing; .* pip install -e \"\.\[benchmark\]\""):
        load("imperfect").main()


def test_the_public_data_are_asked_for_when_absent(run):
    assert "not part of the clone" in run("real.py", status=2)[0].stderr


def test_a_reversed_link_is_false_and_trials_are_pooled(load):
    found, links = load("support.discovery").Found, np.eye(3, k=-1, dtype=bool)
    pair = np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]], bool)
    recordings = [SimulatedRecording(np.zeros((5, 3)), links, pair)] * 2
    answers = [found(links, pair, False), found(np.diag([True, False], k=1), ~np.eye(3, dtype=bool), True)]
    assert load("imperfect").cells(answers, recordings) == ["66.7 / 50.0", "50.0 / 100.0", "50"]
    assert load("imperfect").cells([found(links & False)] * 2, recordings) == ["– / 0.0", "", ""]


@pytest.mark.parametrize("category", [jaxvbnet.InferenceWarning, UserWarning])
def test_only_sure_pairs_and_our_own_warnings_count(category, load, monkeypatch):
    def infer(y, progress):
        warnings.warn("something is wrong", category, stacklevel=1)
        return SimpleNamespace(adjacency=np.zeros((3, 3), bool), confounded=np.array([0.5, 0.95, 0.96]))

    monkeypatch.setattr(jaxvbnet, "infer", infer)
    found = load("imperfect").ours(np.zeros((5, 3)))
    assert found.confounded.tolist() == [False, False, True]
    assert found.warned == (category is jaxvbnet.InferenceWarning)


@pytest.mark.slow
@pytest.mark.parametrize(
    "peer",
    [
        pytest.param(name, marks=needs("lingam" if name == "varlingam" else "tigramite"))
        for name in ("pcmci+", "lpcmci", "varlingam")
    ],
)
def test_peers_report_links_as_target_and_source(peer, load):
    y = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    for time in range(2, len(y)):
        y[time] += 0.5 * y[time - 1] + [0, 0.6 * y[time - 1, 0], 0.6 * y[time - 2, 1]]
    np.testing.assert_array_equal(load("support.discovery").PEERS[peer].run(y).links, np.eye(3, k=-1, dtype=bool))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "rows", "last"),
    [
        ("bands.py --trials 1", 5, "noiseless"),
        ("calibration.py --trials 1", 3, "doubtful pairs"),
        ("effects.py --kinds lagged --trials 1", 1, "lagged"),
        ("extensions.py warnings --trials 1", 13, "ring"),
        ("folded.py --nodes 4100 --links 40 --gains 0.6", 1, "0.6"),
        ("imperfect.py --kinds hidden --trials 1 --samples 200 --peers", 1, "hidden"),
        ("kernels.py --trials 1", 7, "false links in all"),
        pytest.param(
            "peers.py --trials 1 --settings slow", 1, "slow", marks=needs("tigramite", "statsmodels", "sklearn")
        ),
        pytest.param("scale.py small", 1, "3 × 10 nodes", marks=LINUX),
        pytest.param("scale.py hundred --nodes 4 --samples 200", 2, "4 nodes", marks=[LINUX, needs("tigramite")]),
        ("tables.py --trials 1 --methods search", 13 + 3, "400"),  # three further headers
    ],
)
def test_a_tiny_run_fills_its_table(command, rows, last, run):
    done, (header, *table) = run(command)
    assert [len(row) for row in table] == [len(header)] * rows
    assert table[-1][0] == last
    assert "nan" not in done.stdout


@pytest.mark.slow
@LINUX
def test_the_stages_add_up_to_the_whole(run):
    shares = {row[0]: float(row[2].rstrip("%")) for row in run("stages.py --nodes 12 --samples 200")[1][1:]}
    assert {"link search", "variational fit", "products of the shortlists", "screen, all lags"} <= set(shares)
    assert sum(map(abs, shares.values())) == pytest.approx(100, abs=len(shares) / 2)


@pytest.mark.slow
def test_the_hosts_share_and_the_traffic_are_counted(run):
    shares = {row[0]: float(row[2].rstrip("%")) for row in run("host.py --trials 1 --samples 200")[1][1:]}
    assert {"products", "regression_of", "search", "held_fit", "the host"} <= set(shares)
    assert min(shares.values()) >= 0
    traffic = {row[0]: row[1:] for row in run("host.py --trials 1 --samples 200 --devices 2")[1][1:]}
    dispatches, _, fetched, filled = traffic["regression_of"]
    assert (dispatches, filled) == ("2", "31%")  # 10 nodes in 32 slots, in each of two rounds
    assert float(fetched) == 0 < float(traffic["covariance"][2])  # the Gram matrices stay on the devices


def test_a_gpu_is_not_said_to_agree_where_there_is_none(run):
    if jax.default_backend() != "cpu":
        pytest.skip("there is one")
    assert "JAX finds no GPU" in run("gpu.py", status=2)[0].stderr


@pytest.mark.parametrize(
    ("changed", "verdict"),
    [
        ({}, "agrees"),
        ({"links": [True, True]}, "differs"),
        ({"noise": [1.0, 2.1]}, "differs"),
        ({"noise": [1.0, np.nan]}, "differs"),
        ({"noise": [1.0]}, "differs"),
    ],
)
def test_a_devices_answer_is_judged_against_the_cpus(changed, verdict, load):
    gpu, figures = load("gpu"), {"links": [True, False], "probability": [0.9, 0.1], "noise": [1.0, 2.0]}
    ours, reference = (gpu.Outcome([{"seconds": 1, "figures": own}], "") for own in (figures | changed, figures))
    assert gpu.check_row("case", ours, reference)[-1] == verdict
    assert gpu.check_row("case", gpu.Outcome([], "crashed"), reference)[-1] == "crashed"


def test_time_is_idle_where_no_program_runs(load):
    assert load("support.workloads").idle_share([(5, 6), (1, 4), (2, 3)], 0, 10) == pytest.approx(0.6)


@pytest.mark.slow
def test_a_simulated_gpu_is_checked_and_timed(run):
    _, (_, checked, _, timed) = run("gpu.py --simulate --checks search --times small --shrink 2")
    assert (checked[0], checked[-1]) == ("search", "agrees")
    assert timed[1] == "5 nodes, 300 samples"
    assert float(timed[2]) > float(timed[3]) > 0


def test_another_checkout_is_timed_beside_this_one(load, tmp_path):
    """A stand-in, which takes no time to compile."""
    (tmp_path / "jaxvbnet").mkdir()
    source = "import types\ndef infer(y, progress, processes): return types.SimpleNamespace(links=y.tolist)"
    (tmp_path / "jaxvbnet" / "__init__.py").write_text(source)
    np.save(tmp_path / "y.npy", np.zeros(7))
    with (beside := load("beside")).started(tmp_path, tmp_path / "y.npy", {"processes": 1}) as worker:
        assert [beside.turn(worker)[2] for _ in range(2)] == [7, 7]


@pytest.mark.slow
def test_without_the_baseline_speed_names_its_other_peer(run):
    done, _ = run("speed.py --settings no-input --repeats 1")
    assert "baseline is not part of the clone" in done.stderr
    assert re.search(r"plain updates.*\nsearch.*%\nbackward.*%\nbackward.*%", done.stdout)


@pytest.mark.slow
@needs("tigramite", "statsmodels")
def test_recordings_are_read_from_a_given_folder(run, tmp_path):
    recording = sparse_recording(4, 500)
    np.savez(tmp_path / "four.npz", y=recording.y[None], truth=recording.links)
    np.savez(tmp_path / "apart.npz", y=np.random.default_rng(0).normal(size=(1, 500, 4)), truth=np.zeros((4, 4), bool))
    _, (header, apart, four) = run("real.py --data ..")
    assert four[:2] == ["`four`", "8"]
    assert len(four) == len(header)
    assert apart[:2] == ["`apart`", "0"]
    assert all(cell.startswith("–, 0/0") for cell in apart[2:5])


@pytest.mark.slow
@LINUX
def test_a_large_run_is_killed_resumed_saved_and_scored(run):
    done, (_, *steps) = run("huge.py --nodes 400 --processes 1 --kill-at 0.3")
    assert [row[0] for row in steps[1:4]] == ["infer until killed", "resume and save", "load and list"]
    assert "resumed from" in done.stderr
    precision, tpr = map(float, re.search(r"PREC ([\d.]+), TPR ([\d.]+)\.$", done.stdout).groups())
    assert precision > 98
    assert tpr > 70


@pytest.mark.slow
@LINUX
def test_the_memory_estimate_is_within_a_factor_of_two(run):
    _, (_, row) = run("memory.py --cases small")
    assert 0.5 < float(row[-1]) < 2
