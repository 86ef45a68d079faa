"""On a real cluster of two processes, which listen on this machine's loopback address only."""

import json
import os
import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from oracles import assert_same, wide

import jaxvbnet
from jaxvbnet import InputError, infer
from jaxvbnet._cli.main import main
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._runtime.executors import cluster_versions
from jaxvbnet._runtime.executors.cluster import Cluster
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet.simulation import Setting, ring_network, sweep

pytestmark = pytest.mark.slow

Y, _ = wide(0)
OPTIONS = {"lags": 4, "screen": True}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        yield client


def left_on(client):
    names = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.plugins, *dask_scheduler.worker_plugins])
    for own in client.run(lambda dask_worker: list(dask_worker.plugins), on_error="ignore").values():
        names += own
    return [name for name in names if "jaxvbnet" in name]


def test_the_result_equals_the_local_one_and_the_data_are_sent_once(client, monkeypatch):
    sent = []
    monkeypatch.setattr(Dataset, "__getstate__", lambda dataset: sent.append(dataset) or vars(dataset), raising=False)
    assert_same(infer(Y, client=client, **OPTIONS), infer(Y, **OPTIONS))
    assert len(sent) == 1
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert not left_on(client)


def test_blocks_go_in_bundles_that_shrink_towards_the_end_and_change_no_result(client, monkeypatch):
    with closing(Cluster(client, 1e9)) as cluster:
        assert cluster.bundle_sizes(40) == [4] * 3 + [3] * 2 + [2] * 4 + [1] * 14
    monkeypatch.setattr(Cluster, "bundle_sizes", lambda _, pieces: [pieces - 1, 1])
    assert_same(infer(Y, client=client, **OPTIONS), infer(Y, **OPTIONS))


def test_the_command_line_takes_a_scheduler(client, tmp_path, capsys, monkeypatch):
    pd.DataFrame(Y).add_prefix("x").to_csv(tmp_path / "y.csv", index=False)
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    words, tables = ["infer", str(tmp_path / "y.csv"), "--lags", "4", "--screen"], []

    def done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    for scheduler in (None, client.scheduler.address, str(tmp_path / "scheduler.json")):
        before = done()
        assert main(words + ["--scheduler", scheduler] * bool(scheduler)) == 0
        assert done() - before == 8 * bool(scheduler)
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


def test_a_sweep_records_the_errors_of_workers(client):
    with pytest.warns(jaxvbnet.InferenceWarning, match="1 of 1 trials failed"):
        table = sweep(Setting("broken", lambda seed: 1 / 0, 100), trials=1, client=client, on_error="record")
    assert table.error[0] == "ZeroDivisionError: division by zero"


def test_workers_with_another_version_are_refused(client, monkeypatch):
    worker = min(client.nthreads())

    def set_release(release):
        client.run(lambda: setattr(sys.modules["jaxvbnet"], "__version__", release), workers=[worker])

    early, refusal = Cluster(client, 1e9), f"the worker {worker} has jaxvbnet 0.0.1, and the caller has"
    try:
        set_release("0.0.1")
        with pytest.raises(InputError, match=refusal):
            infer(Y, client=client)
        with pytest.raises(InputError, match=refusal):  # as if it had joined during the run
            early.run(abs, (), range(20), lambda _: None)
    finally:
        set_release(jaxvbnet.__version__)
        early.close()
    monkeypatch.setattr(cluster_versions, "source_digest", lambda: "edited")
    with pytest.raises(InputError, match="from other source code than the caller; install the same version"):
        infer(Y, client=client)
    with pytest.raises(InputError, match="the worker cannot import jaxvbnet"):
        cluster_versions.check_version("the worker", None, cluster_versions.own_version())
    assert not left_on(client)


def test_the_data_leave_the_cluster_when_the_caller_is_killed(client):
    script = """
import sys
from distributed import Client
from oracles import wide
from jaxvbnet import infer
from jaxvbnet._runtime.executors.base import Executor
def stalled(self, work, shared, *rest):
    self._name(shared[0])
    print("sent", flush=True)
    sys.stdin.read()
Executor.run = stalled
infer(wide(0)[0], lags=4, client=Client(sys.argv[1]))
"""
    command, pipes = [sys.executable, "-c", script, client.scheduler.address], {"stdin": -1, "stdout": -1}
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], **pipes) as caller:
        assert caller.stdout.readline().strip() == b"sent"
        held = left_on(client)
        caller.kill()
    assert len(held) == 4
    deadline = time.monotonic() + 60
    while left_on(client) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not left_on(client)


def test_a_worker_that_dies_while_the_data_arrive_changes_nothing(client):
    def doom(dask_worker):
        dask_worker.handlers["plugin-add"] = lambda **_: os._exit(1)

    before = client.run(os.getpid)
    client.run(doom, workers=[min(before)])
    assert_same(infer(Y, client=client, **OPTIONS), infer(Y, **OPTIONS))
    client.wait_for_workers(2)
    assert client.run(os.getpid) != before
    assert not left_on(client)


def test_workers_that_keep_dying_are_named_as_the_cause(client, monkeypatch):
    def dying(*_, **__):
        raise OSError("stream is closed")

    with closing(Cluster(client, 1e9)) as cluster:
        monkeypatch.setattr(client, "register_plugin", dying)
        with pytest.raises(ChildProcessError, match="keep dying"):
            cluster.run(max, (1,), [2], print)


@pytest.mark.parametrize("moment", ["before", "during"])
def test_a_closed_cluster_is_named(moment):
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        Client(cluster.scheduler_address, set_as_default=False, timeout=2) as client,
    ):
        if moment == "before":
            cluster.close()
            with pytest.raises(InputError, match="closed"):
                infer(Y, client=client)
        else:
            with pytest.raises(ConnectionError, match="closed"), closing(Cluster(client, 1e9)) as executor:
                executor.run(max, (1,), [2], lambda _: cluster.close())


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
