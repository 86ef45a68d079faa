import gc
import os
import signal
import threading
import time

import jax
import numpy as np
import pytest
from oracles import assert_same, wide

from jaxvbnet import InputError, infer
from jaxvbnet._runtime import machine
from jaxvbnet._runtime.devices import Devices, active_devices
from jaxvbnet._runtime.executors import processes
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._selection.memory import Estimate

pytestmark = pytest.mark.slow

Y, _ = wide(0)


def process_id(shared, item):
    return os.getpid(), shared, item


def die(item):
    os.kill(os.getpid(), signal.SIGKILL)


def holding(megabytes):
    """For longer than loky waits between its looks at a worker's memory."""
    processes.held = np.ones(megabytes * 10**6, np.uint8)
    time.sleep(1.1 * bool(megabytes))
    return os.getpid()


def modules_seen_by_the_collector(item):
    return {own.__name__ for own in gc.get_objects() if type(own) is type(gc)}


def test_a_worker_stays_when_its_next_data_are_far_larger():
    pool, results = processes.Processes(1), {}
    pool.run(holding, (), [0, 400, 0], results.update)
    pool.close()
    assert results[0] == results[1] == results[2]


def test_a_workers_garbage_collection_skips_what_it_imported_at_the_start():
    pool, results = processes.Processes(1), {}
    pool.run(modules_seen_by_the_collector, (), [0], results.update)
    pool.close()
    assert not {"jax", "jaxvbnet"} & results[0]


def test_a_killed_worker_is_reported_and_the_next_call_starts_afresh():
    pool, results = processes.Processes(2), {}
    with pytest.raises(ChildProcessError, match="worker process was killed"):
        pool.run(die, (), [0], results.update)
    pool.run(process_id, ("data",), range(4), results.update)
    pool.close()
    assert [results[item][1:] for item in range(4)] == [("data", item) for item in range(4)]
    assert os.getpid() not in {result[0] for result in results.values()}


def test_processes_give_what_threads_give():
    assert_same(infer(Y, lags=4, screen=True, processes=2), infer(Y, lags=4, screen=True, processes=1))


def test_processes_are_limited_by_cores_work_and_memory(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 16)
    monkeypatch.setattr(machine, "memory", lambda: 64e9)
    counts = [Estimate(1000, nodes, nodes, 20, 1, screened=True).processes(1e12) for nodes in (40, 100, 5000)]
    assert counts == [1, 2, 16]
    assert Estimate(1000, 5000, 5000, 20, 1, screened=True).processes(2e9) == 1


def test_work_that_is_already_spread_starts_no_processes():
    found = []
    thread = threading.Thread(target=lambda: found.append(processes.can_start_processes()))
    thread.start()
    thread.join()
    assert found + each(lambda _: processes.can_start_processes(), [0, 1]) == [False] * 3


def test_a_lone_item_stays_on_the_callers_thread():
    assert each(lambda _: threading.current_thread(), [0]) == [threading.current_thread()]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"processes": 0}, "at least 1"),
        ({"processes": 2, "client": object()}, "either processes or a client"),
        ({"processes": 50, "max_memory": 4}, "use fewer processes"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        infer(Y, **options)


def test_simulated_devices_start_no_processes():
    token = active_devices.set(Devices(jax.sharding.Mesh(jax.devices()[:1], ("slots",)), 4, 2e9))
    try:
        assert not processes.can_start_processes()
    finally:
        active_devices.reset(token)
