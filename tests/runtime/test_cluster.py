"""On a real cluster of two processes, which listen on this machine's loopback address only."""

import json
import os
import sys
from functools import partial

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from oracles import assert_same, wide

from jaxvbnet import InputError, infer
from jaxvbnet._cli import infer as command
from jaxvbnet._cli.main import main
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet.simulation import Setting, ring_network, sweep

Y, _ = wide(0)
OPTIONS = {"lags": 4, "screen": True}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_the_result_equals_the_local_one_and_the_data_are_sent_once(client, monkeypatch):
    sent = []
    monkeypatch.setattr(Dataset, "__getstate__", lambda dataset: sent.append(dataset) or vars(dataset), raising=False)
    assert_same(infer(Y, client=client, **OPTIONS), infer(Y, **OPTIONS))
    assert len(sent) == 1
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert not any(client.run(lambda dask_worker: [n for n in dask_worker.plugins if "jaxvbnet" in n]).values())


def test_the_command_line_takes_a_scheduler(client, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(command, "keep_compilations", lambda: None)
    pd.DataFrame(Y).add_prefix("x").to_csv(tmp_path / "y.csv", index=False)
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    words, tables = ["infer", str(tmp_path / "y.csv"), "--lags", "4", "--screen"], []

    def done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    for scheduler in (None, client.scheduler.address, str(tmp_path / "scheduler.json")):
        before = done()
        assert main(words + ["--scheduler", scheduler] * bool(scheduler)) == 0
        assert done() - before == 10 * bool(scheduler)
        tables.append(capsys.readouterr().out)
    assert tables[0] == tables[1] == tables[2]

    assert main([*words, "--scheduler", "absent.json"]) == 2
    assert "neither a scheduler file nor an address" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([*words, "--scheduler", client.scheduler.address]) == 2
    assert 'pip install ".[cluster]"' in capsys.readouterr().err


def test_a_sweep_equals_the_local_one(client, tmp_path):
    run = partial(sweep, Setting("ring", lambda seed: ring_network(4, 1, seed=seed), 100), {"a": {"lags": 4}}, 4)
    remote = run(client=client, checkpoint=tmp_path / "sweep.jsonl")
    pd.testing.assert_frame_equal(remote.drop(columns="seconds"), run().drop(columns="seconds"), check_exact=True)
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path / "sweep.jsonl"), remote)
    with pytest.raises(InputError, match=r"trial 0 of 'b' .* 500 lags need"):
        sweep(run.args[0], {"b": {"lags": 500}}, 1, client=client)


def test_a_worker_that_is_killed_halfway_changes_nothing(client, tmp_path, monkeypatch):
    y, add, victims = wide(1, nodes=120)[0], Checkpoint.add, [min(client.run(os.getpid).values())]

    def killing(checkpoint, name, *given):
        if name.startswith("fit") and victims:
            os.kill(victims.pop(), 9)
        add(checkpoint, name, *given)

    monkeypatch.setattr(Checkpoint, "add", killing)
    assert_same(infer(y, client=client, checkpoint=tmp_path / "run.db", **OPTIONS), infer(y, **OPTIONS))
    assert not victims


def test_anything_but_an_open_client_is_refused(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    for given, message in [(client.scheduler.address, "must be a dask.distributed.Client"), (closed, "is closed")]:
        with pytest.raises(InputError, match=message):
            infer(Y, client=given)
