import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from oracles import chain

import jaxvbnet
from jaxvbnet._cli.main import main


@pytest.fixture
def run(capsys):
    return lambda *words: (main(list(map(str, words))), *capsys.readouterr())


@pytest.fixture
def recording(tmp_path):
    frame = pd.DataFrame(np.hstack(chain(0)), columns=["a", "b", "c", "d:1", "push"])
    frame.to_csv(tmp_path / "chain.csv", index_label="time")
    return tmp_path / "chain.csv"


def pairs(output):
    links = pd.read_csv(io.StringIO(output))
    return set(zip(links.source, links.target, strict=True))


def test_infer_prints_the_table_of_the_library(run, recording):
    code, out, err = run("infer", recording, "--inputs", "push", "--lags", 5)
    frame = pd.read_csv(recording, index_col=0)
    expected = jaxvbnet.infer(frame.drop(columns="push"), frame.push, lags=5).links()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, check_dtype=False)
    assert (code, pairs(out)) == (0, {("a", "b"), ("b", "c")})
    assert "300 samples in 1 experiment; 4 nodes" in err


@pytest.mark.parametrize(("option", "links"), [("--threshold 1e-9", 12), ("--false-discovery-rate 0.5", 4)])
def test_the_threshold_can_be_set(run, recording, option, links):
    _, out, _ = run("infer", recording, "--inputs", "push", "--lags", 5, *option.split())
    assert len(pairs(out)) == links


@pytest.mark.slow
def test_constraints_and_the_sampler(run, recording):
    options = "--inputs push --lags 5 --method backward --forbid b:* --require d:1:a --wire push:a --input-links"
    _, out, err = run("infer", recording, *options.split())
    assert pairs(out) - {("a", "c")} == {("a", "b"), ("d:1", "a"), ("push", "a")}
    assert "The sampler accepted" in err


@pytest.mark.slow
def test_backward_selection_gives_each_file_its_own_responses(run, tmp_path):
    files = [tmp_path / "up.csv", tmp_path / "down.csv"]
    for seed, (file, gain) in enumerate(zip(files, [0.8, -0.8], strict=True)):
        pd.DataFrame(chain(seed, gain=gain)[0], columns=list("abcd")).to_csv(file, index=False)
    assert pairs(run("infer", *files, "--lags", 6, "--method", "backward")[1]) == {("a", "b"), ("b", "c")}


@pytest.mark.filterwarnings("default::jaxvbnet.InferenceWarning")
def test_quiet_keeps_the_warnings(run, recording):
    code, out, err = run("infer", recording, "--lags", 5, "--max-iterations", 1, "--quiet", "--all-pairs")
    assert (code, len(pairs(out))) == (0, 20)
    assert err.startswith("jaxvbnet: warning: the fit did not converge")
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.csv", "absent.csv: No such file"),
        ("--inputs shove", "has no column 'shove'"),
        ("--inputs a --ignore a", "only one role"),
        ("--forbid a:z", "'a:z' is not a link"),
        ("--forbid a:b --require a:b", "both required and forbidden"),
        ("--forbid a:a", "own past"),
        ("--lags 400", "use fewer lags"),
        ("--encoding klingon", "unknown encoding"),
    ],
)
def test_bad_input_exits_with_2(run, recording, words, message):
    code, out, err = run("infer", recording, *words.split())
    assert (code, out) == (2, "")
    assert message in err


def test_demo_shows_what_it_found_beside_the_truth(run):
    code, out, _ = run("demo")
    assert code == 0
    assert out.count("through hidden") == 5
    assert out.count(" found\n") >= 12


@pytest.mark.filterwarnings("ignore:.*is cut off")  # 21 samples an experiment afford only two lags
@pytest.mark.slow
def test_links_of_dream4_are_in_its_gold_standard(run, shared):
    code, out, _ = run("infer", shared / "data/raw/insilico_size10_1_timeseries.tsv")
    gold = pd.read_csv(shared / "data/raw/DREAM4_GoldStandard_InSilico_Size10_1.tsv", sep="\t", header=None)
    hits = pairs(out) & {(source, target) for source, target, true in gold.to_numpy() if true}
    assert code == 0
    assert len(hits) >= max(3, 0.7 * len(pairs(out)))


@pytest.mark.parametrize("words", ["--help", "--version", "infer --help"])
def test_help_and_version_do_not_import_jax(words):
    command = [sys.executable, "-X", "importtime", "-m", "jaxvbnet", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "jaxvbnet" in done.stdout
    assert "jaxvbnet" in imported
    assert not imported & {"jax", "pandas", "numpy"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal and XDG folders")
@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_and_a_second_process_reuses_the_cache(recording, tmp_path):
    import pty
    import termios

    command = [sys.executable, "-m", "jaxvbnet", "infer", recording, "--lags", "3"]
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    first = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=terminal, check=True, timeout=200)
    shown = os.read(screen, 4096)
    assert b"0/10" in shown
    assert shown.count(b"compiling") == 1
    assert b"compiling" not in first.stdout
    os.close(screen), os.close(terminal)

    def stored():
        return {path: path.stat().st_ino for path in (tmp_path / "cache").rglob("*") if path.is_file()}

    before = stored()
    second = subprocess.run(command, env=environment, capture_output=True, check=True, timeout=200)
    assert before
    assert stored() == before
    assert second.stdout == first.stdout
    assert b"/5" not in second.stderr


def test_the_baseline_and_its_kernel_can_be_chosen(run, recording):
    code, out, err = run("infer", recording, "--inputs", "push", "--lags", 5, "--method", "keb", "--kernel", "SS")
    frame = pd.read_csv(recording, index_col=0)
    expected = jaxvbnet.infer(frame.drop(columns="push"), frame.push, lags=5, method="keb", kernel="ss").links()
    assert code == 0
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).log_odds, expected.log_odds, rtol=1e-5)
    assert "not calibrated" in err
