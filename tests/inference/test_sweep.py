import shutil
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from oracles import CHAIN_LINKS, with_warnings

from jaxvbnet import InferenceWarning, InputError, Model, infer, kernels
from jaxvbnet._runtime import machine
from jaxvbnet._runtime.numerics import numerics
from jaxvbnet._runtime.stacked import Stacked
from jaxvbnet._sweep import batch, trial, workers
from jaxvbnet._sweep.scores import Answer, scored
from jaxvbnet._sweep.setting import Case
from jaxvbnet.simulation import (
    Setting,
    StateSpace,
    aupr,
    auroc,
    fitness,
    imperfect_recording,
    precision,
    ring_network,
    sweep,
    true_positive_rate,
)

RING = Setting("ring", partial(ring_network, 4, 1), [100, 200])
CHAIN = Setting("chain", StateSpace(0.8 * CHAIN_LINKS, 4, np.eye(4, 1)), 200, snr=0, known_wiring=True)
SHORT = {"short": {"lags": 6}}
STORED = Path(__file__).parents[1] / "stored" / "sweep-1.jsonl"


def results(table):
    return table.drop(columns="seconds").reset_index(drop=True)


@pytest.fixture(scope="module")
def whole():
    return sweep(RING, SHORT, 4)


@pytest.fixture
def calls(monkeypatch):
    made, begin = [], batch.begin
    monkeypatch.setattr(batch, "begin", lambda *data, **options: made.append(options) or begin(*data, **options))
    return made


def test_a_row_for_each_cell_and_trial(whole):
    assert whole[["samples", "trial"]].to_numpy().tolist() == [[n, k] for n in (100, 200) for k in range(4)]
    assert (whole.links == 4).all()
    np.testing.assert_allclose(whole.tpr, whole.true_positives / whole.links)
    assert whole.fitness.nunique() == 8


def test_scores_are_those_of_the_known_system(calls):
    table = sweep(CHAIN, SHORT, 6)
    assert table[["links", "true_positives", "false_positives", "aupr"]].mean().tolist() == [2, 2, 0, 1]
    variances = np.array([2, 1 + 0.64 * 2, 1 + 0.64 * 2.28, 1])  # the best predictor leaves a variance of one
    assert table.fitness.mean() == pytest.approx(100 * np.mean(1 - variances**-0.5), abs=2)
    np.testing.assert_array_equal(calls[0]["allowed_inputs"], np.eye(4, 1))


def test_a_trial_depends_on_the_seed_and_on_neither_the_batch_nor_the_grid(whole):
    pd.testing.assert_frame_equal(results(sweep(RING, SHORT, 4, batch_size=1)), results(whole), check_exact=True)
    part = sweep(Setting("ring", RING.network, 200), SHORT, 2, batch_size=3)
    pd.testing.assert_frame_equal(results(part), results(whole.query("samples == 200 and trial < 2")), check_exact=True)
    assert not np.isin(sweep(RING, SHORT, 1, seed=1).fitness, whole.fitness).any()


@pytest.mark.parametrize(
    "options", [{"lags": 6}, pytest.param({"lags": 6, "dtype": "float32", "noise": "student"}, marks=pytest.mark.slow)]
)
def test_the_rows_of_a_batch_are_what_infer_gives(options):
    trials = [trial.Trial(Case(RING, 200, 0, number, 10.0), "own", options) for number in range(5)]
    for own, row in zip(trials, batch.run_batch(trials, record_error=False), strict=True):
        seen, _, _, system = own.case.drawn()
        network, said = with_warnings(infer, *seen.as_given, **options)
        expected = (
            network.fitness(*own.case.fresh_recording(system, 6).as_given).mean(),
            auroc(network.log_odds, system.links),
        )
        np.testing.assert_allclose([row["fitness"], row["auroc"]], expected, rtol=1e-9)
        assert row["warnings"] == said


def test_stacked_scores_are_those_of_the_public_functions():
    rng, outcomes, expected = np.random.default_rng(0), [], []
    for nodes in [4, 3, 4] * 9:
        log_odds, pairs = rng.choice([-np.inf, -2, 0, 3, 3.5, np.inf], (nodes, nodes)), ~np.eye(nodes, dtype=bool)
        truth, (actual, predicted) = rng.random((nodes, nodes)) < 0.4, rng.standard_normal((2, 128, nodes))
        truth[0, 1:3], found, predicted[:5] = (True, False), log_odds > rng.choice([1, np.inf]), np.nan
        outcomes.append(Answer(log_odds[pairs], found[pairs], truth[pairs], actual, predicted))
        rates = precision(found, truth), true_positive_rate(found, truth), aupr(log_odds, truth), auroc(log_odds, truth)
        counts = np.sum(truth & pairs), np.sum(found & truth & pairs), np.sum(found & ~truth & pairs)
        expected.append([*counts, *rates, fitness(actual[5:], predicted[5:])])
    first = outcomes[0]
    undefined = [
        first._replace(truth=first.truth & False),
        first._replace(log_odds=np.append(first.log_odds[1:], np.nan)),
        first._replace(actual=first.actual * [1, 0, 1, 1] + 0.1),
    ]
    with numerics():
        np.testing.assert_allclose(pd.DataFrame(scored(outcomes)), expected)
        missing = [[name for name, value in row.items() if np.isnan(value)] for row in scored(undefined)]
    assert missing == [["aupr", "auroc"], ["aupr", "auroc"], ["fitness"]]


def test_several_trials_share_their_stacks_from_the_inner_products_to_the_scores(monkeypatch):
    filled, over = {}, Stacked.over

    def counted(program, wanted, *rest):
        filled.setdefault(program._function.__name__, []).append(wanted.sum())
        return over(program, wanted, *rest)

    monkeypatch.setattr(Stacked, "over", counted)
    batch.run_batch([trial.Trial(Case(CHAIN, 200, 0, number, 0.0), "own", {"lags": 6}) for number in range(5)], False)
    assert [filled[name][:2] for name in ("regression_of", "search", "held_fit")] == [[16, 4]] * 3
    assert [filled[name] for name in ("products", "sums", "scores")] == [[4, 1], [5], [5]]


@pytest.mark.slow
def test_processes_give_the_rows_and_the_errors_that_threads_give(whole, tmp_path, calls):
    for _ in range(2):
        table = sweep(RING, SHORT, 4, processes=2, checkpoint=tmp_path / "sweep.jsonl")
        pd.testing.assert_frame_equal(results(table), results(whole), check_exact=True)
    with pytest.raises(InputError, match=r"trial \d of 'short' on 'growing'.*not stable"):
        sweep(Setting("growing", lambda seed: StateSpace(2 * np.eye(3), 3), 100), SHORT, 2, processes=2)
    assert not calls


class OwnKernel(kernels.TC):
    pass


@pytest.mark.parametrize(
    ("trials", "at_once", "given", "expected"),
    [
        (1000, 32, [RING, CHAIN, {"model": Model(allowed=pd.DataFrame(CHAIN_LINKS)), "kernel": kernels.DC()}], 8),
        (100, 32, RING, 3),
        (63, 32, RING, 1),
        (1000, 2, RING, 2),
        (1000, 32, Setting("own", lambda seed: ring_network(seed=seed), 100), 1),
        (1000, 32, partial(results, 1), 1),
        (1000, 32, {"kernel": OwnKernel()}, 1),
        (1000, 32, threading.Lock(), 1),
    ],
)
def test_processes_start_unasked_only_for_much_work_without_the_users_code(
    trials, at_once, given, expected, monkeypatch
):
    monkeypatch.setattr(machine, "cores", lambda: 16)
    monkeypatch.setattr(machine, "memory", lambda: 16e9)
    monkeypatch.setattr(workers, "can_start_processes", lambda: True)
    assert workers.default_processes(trials, at_once, given) == expected


def test_an_interrupted_sweep_resumes_without_loss(whole, tmp_path, calls, monkeypatch):
    path, counted = tmp_path / "sweep.jsonl", batch.begin

    def interrupted(*data, **options):
        if len(calls) == 3:
            raise KeyboardInterrupt
        return counted(*data, **options)

    with monkeypatch.context() as patch:
        patch.setattr(batch, "begin", interrupted)
        with pytest.raises(KeyboardInterrupt):
            sweep(RING, SHORT, 4, batch_size=1, checkpoint=path)
    with path.open("a") as file:
        file.write('{"setting": "ri')
    for _ in range(2):
        pd.testing.assert_frame_equal(results(sweep(RING, SHORT, 4, checkpoint=path)), results(whole), check_exact=True)
        assert len(calls) == 8


def test_warnings_go_to_the_table_and_undefined_scores_are_nan(tmp_path):
    empty = Setting("empty", StateSpace(np.zeros((4, 4)), 4, np.eye(4, 1)), 200)
    approximate = {"hasty": {"lags": 6, "max_iterations": 1, "required": CHAIN_LINKS}}
    for _ in range(2):
        row = sweep(empty, approximate, 1, checkpoint=tmp_path / "sweep.jsonl").iloc[0]
        assert "did not converge" in row.warnings
        assert not row.converged
        assert np.isnan(row.aupr)


def test_a_checkpoint_of_format_version_1_opens_whole(tmp_path, calls):
    methods = {**SHORT, "masked": {"kernel": "tc", "lags": 6, "allowed": np.tri(4, dtype=bool)}}
    table = sweep(CHAIN, methods, 2, checkpoint=shutil.copy(STORED, tmp_path))
    stored = pd.read_json(STORED, lines=True, precise_float=True)[1:].sort_values("seconds")
    assert not calls
    assert (table.pop("error") == "").all()
    assert (table.pop("snr") == 0).all()
    assert table.sort_values("seconds").to_numpy().tolist() == stored[table.columns].to_numpy().tolist()


def test_a_list_of_noise_levels_pairs_its_trials_and_extends_an_older_checkpoint(tmp_path, calls):
    path, levels = shutil.copy(STORED, tmp_path), replace(CHAIN, snr=[-10, 0, np.inf])
    for _ in range(2):
        table = sweep(levels, SHORT, 2, checkpoint=path)
        assert len(calls) == 4
    assert table.snr.tolist() == [-10, -10, 0, 0, np.inf, np.inf]
    alone = sweep(replace(CHAIN, snr=-10), SHORT, 2)
    pd.testing.assert_frame_equal(results(table[:2]), results(alone), check_exact=True)
    assert table.fitness[:2].max() < table.fitness[2:4].min()


def correlations(y, u, least=None):
    scores = np.abs(np.corrcoef(y[1:].T, y[:-1].T)[: y.shape[1], y.shape[1] :])
    return scores if least is None else (scores, scores > least)


def test_a_function_is_scored_on_the_same_recordings_and_resumes(tmp_path):
    seen = []
    methods = {
        "scores": correlations,
        "both": partial(correlations, least=0.3),
        "links": lambda y, u: seen.append((y, u)) or CHAIN_LINKS.T,
    }
    for _ in range(2):
        table = sweep(CHAIN, methods, 1, checkpoint=tmp_path / "sweep.jsonl").set_index("method")
    [(y, u)] = seen
    np.testing.assert_equal((y, u), Case(CHAIN, 200, 0, 0, 0.0).drawn().seen[:2])
    scores, found = correlations(y, u, least=0.3)
    assert table.auroc.tolist() == pytest.approx([auroc(scores, CHAIN_LINKS)] * 2 + [0.4])
    np.testing.assert_array_equal(table.precision, [np.nan, precision(found, CHAIN_LINKS), 0])
    np.testing.assert_array_equal(table.true_positives, [np.nan, 2, 0])
    assert table.fitness.isna().all()
    with pytest.raises(InputError, match="holds trial 0 of 'both'"):
        sweep(CHAIN, {"both": partial(correlations, least=0.5)}, 1, checkpoint=tmp_path / "sweep.jsonl")


def test_a_generator_of_recordings_gives_what_infer_gives_on_them():
    row = sweep(Setting("clean", partial(imperfect_recording, "clean"), 300), SHORT, 1).iloc[0]
    recording = imperfect_recording("clean", 300, seed=np.random.default_rng([0, 0, 0]))
    assert row.auroc == pytest.approx(auroc(with_warnings(infer, recording.y, lags=6)[0].log_odds, recording.links))
    assert row.links == 15
    assert np.isnan([row.fitness, row.snr]).all()


def test_a_generator_gets_the_noise_level_and_its_times_and_inputs_reach_the_methods():
    def recording(samples, snr, seed):
        y, u = CHAIN.network.simulate(samples, snr=snr, seed=seed)
        return SimpleNamespace(y=y, u=u, links=CHAIN_LINKS, times=np.arange(samples) / 2)

    seen = []
    sweep(
        Setting("own", recording, 300, snr=[0, 20]),
        {"a": lambda y, u: seen.append((y, u)) or CHAIN_LINKS},
        1,
        batch_size=1,
    )
    assert [y[3].std() for y, _ in seen] == pytest.approx([1, 0.1], rel=0.15)
    assert all(y.index[2] == u.index[2] == 1 for y, u in seen)


def test_a_resumed_sweep_says_so(tmp_path, capsys):
    path = shutil.copy(STORED, tmp_path)
    for progress, said in [(True, f"jaxvbnet: resumed from {path}, with 2 finished trials\n"), (False, "")]:
        sweep(CHAIN, SHORT, 2, checkpoint=path, progress=progress)
        assert capsys.readouterr().err == said


def test_a_failing_trial_can_be_recorded_and_is_tried_again_on_resuming(whole, tmp_path, calls):
    failing = [1]

    def network(seed):
        if seed.bit_generator.seed_seq.entropy[1] in failing:
            raise np.linalg.LinAlgError("no luck")
        return RING.network(seed=seed)

    setting = Setting("ring", network, RING.samples)
    with pytest.raises(np.linalg.LinAlgError, match=r"trial 1 of 'short' on 'ring' .* on_error=.record."):
        sweep(setting, SHORT, 2)
    run = partial(sweep, setting, SHORT, 4, checkpoint=tmp_path / "sweep.jsonl", on_error="record")
    with pytest.warns(InferenceWarning, match="2 of 8 trials failed.* trial 1 of 'short' .* no luck"):
        table = run()
    failed = table.trial == 1
    assert table.error.tolist() == ["", "LinAlgError: no luck", "", ""] * 2
    assert table[failed][["links", "tpr", "fitness"]].isna().all(axis=None)
    assert not table.converged[failed].any()
    pd.testing.assert_frame_equal(results(table[~failed]), results(whole[~failed]), check_dtype=False)
    failing.clear(), calls.clear()
    pd.testing.assert_frame_equal(results(run()), results(whole), check_exact=True)
    assert len(calls) == 2


@pytest.mark.parametrize("edit", [bytes.rstrip, lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n\r\n")])
def test_a_checkpoint_that_an_editor_saved_can_be_extended(edit, tmp_path, calls):
    path = tmp_path / "sweep.jsonl"
    path.write_bytes(edit(STORED.read_bytes()))
    for _ in range(2):
        assert len(sweep(CHAIN, SHORT, 3, checkpoint=path)) == 3
        assert len(calls) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"methods": {"short": {"lags": 5}}},
        {"settings": Setting("chain", CHAIN.network, 200, snr=1, known_wiring=True)},
        {"settings": Setting("chain", StateSpace(0.7 * CHAIN_LINKS, 4, np.eye(4, 1)), 200, snr=0, known_wiring=True)},
    ],
)
def test_a_checkpoint_from_other_settings_is_refused(change, tmp_path):
    with pytest.raises(InputError, match="holds trial 0 of 'short' on 'chain'"):
        sweep(**{"settings": CHAIN, "methods": SHORT, **change}, checkpoint=shutil.copy(STORED, tmp_path))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"a,b\n1,2", "not a sweep's checkpoint"),
        (b"\xff\xfe\x00", "not a sweep's checkpoint"),
        (b'{"format": "jaxvbnet sweep", "version": 2}\n', "newer jaxvbnet"),
        (b'{"format": "jaxvbnet sweep", "version": 1}\n{"sett\n', "line 2 .* is damaged"),
        (STORED.read_bytes().replace(b'"trial": 1', b'"trial": [1]'), "lines 4, 5 .* are damaged; delete them"),
        (b"\0" * 9 + STORED.read_bytes()[9:], "header .* is damaged; make its first line"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_as_it_is(content, cause, tmp_path):
    path = tmp_path / "file"
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        sweep(CHAIN, SHORT, 1, checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sweep([]), "one or more"),
        (lambda: sweep([CHAIN, CHAIN]), "given twice"),
        (lambda: sweep(CHAIN, "granger"), "method must be one of"),
        (lambda: sweep(CHAIN, {"mine": {"lag": 3}}), "'lag', which is no option"),
        (lambda: sweep(CHAIN, {"mine": "keb"}), "dict of infer's options"),
        (lambda: sweep(CHAIN, {"long": {"lags": 500}}, 1), "trial 0 of 'long' on 'chain' with 200 samples: 500 lags"),
        (lambda: sweep(CHAIN, trials=0), "trials"),
        (lambda: sweep(CHAIN, processes=0), "processes"),
        (lambda: sweep(CHAIN, {"own": {"kernel": threading.Lock()}}, processes=2), "cannot be sent.*lock"),
        (lambda: sweep(CHAIN, on_error="skip"), "on_error must be one of"),
        (lambda: sweep(CHAIN, checkpoint=3), "must be the path of a file"),
        (lambda: sweep(CHAIN, checkpoint="no/such/folder/file"), "cannot use"),
        (lambda: sweep(Setting("matrix", lambda seed: np.eye(2), 50)), "must return a StateSpace"),
        (lambda: Setting("ring", ring_network, 10.5), "samples"),
        (lambda: Setting("ring", ring_network, 10, snr=[0, "high"]), "snr must be"),
        (lambda: Setting("ring", ring_network, 10, snr=[]), "snr must be"),
        (lambda: sweep(Setting("ring", ring_network, 10, snr=[3, 3.0])), "given twice"),
        (lambda: Setting("clean", partial(imperfect_recording, "clean"), 100, snr=[0, 10]), "takes no snr="),
        (lambda: sweep(Setting("clean", lambda seed: imperfect_recording("clean", 100), 100)), "must take samples="),
        (lambda: sweep(CHAIN, {"mine": lambda y, u: y}, 1), r"trial 0 of 'mine'.* shape \(4, 4\)"),
        (lambda: sweep(CHAIN, {"mine": lambda y, u: None}), "must return numbers"),
        (lambda: sweep(CHAIN, {"mine": lambda y, u: (np.eye(4), np.eye(4))}), "reported links as booleans"),
        (lambda: Setting("ring", lambda rng: None, 10), "must take seed="),
        (lambda: Setting("ring", np.eye(2), 10), "must be a StateSpace"),
    ],
)
def test_bad_arguments_name_the_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
