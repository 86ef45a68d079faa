import subprocess
import sys
import threading
import time
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

from jaxvbnet._runtime.executors.threads import Threads
from jaxvbnet._runtime.program import Program


class Mixed(NamedTuple):
    large: np.ndarray
    small: np.ndarray
    empty: np.ndarray
    count: np.ndarray
    flags: np.ndarray
    total: np.ndarray


def mixed(large, small, empty, count, flags, placed) -> Mixed:
    return Mixed(large + 1, small.T * placed, empty, count + 1, ~flags, small.sum())


@pytest.mark.usefixtures("x64")
def test_arrays_of_every_size_and_type_pass_through_a_program_whole():
    rng, program = np.random.default_rng(0), Program(mixed)
    for _ in range(2):
        given = rng.random((60, 60)), rng.random((3, 4)).T, np.zeros((0, 2)), 2**60 + 1, rng.random(5) < 0.5
        found = program(*given, jnp.array(2.0))
        for own, expected in zip(found, mixed(*given, 2.0), strict=True):
            assert isinstance(own, np.ndarray)
            assert (own.dtype, own.shape) == (np.asarray(expected).dtype, np.shape(expected))
            np.testing.assert_allclose(own, expected, rtol=1e-14)
        assert found.count == 2**60 + 2


def test_a_failure_ends_the_rest_and_leaves_the_threads_usable():
    begun, ended, results = [], [], {}

    def work(item):
        begun.append(item)
        try:
            time.sleep(0.05)
            return 1 / item
        finally:
            ended.append(item)

    workers = Threads()
    with pytest.raises(ZeroDivisionError):
        workers.run(work, (), range(5000), results.update)
    assert sorted(ended) == sorted(begun)
    assert len(begun) < 5000
    results.clear()
    workers.run(work, (), [1, 2], results.update)
    assert results == {0: 1, 1: 0.5}


def test_a_caller_does_not_wait_for_the_threads_of_another():
    begun, released, results = threading.Event(), threading.Event(), {}

    def slow(_):
        begun.set()
        if not released.wait(10):
            released.set()
            results["gave up"] = True

    other = threading.Thread(target=Threads().run, args=(slow, (), range(1000), lambda _: None))
    other.start()
    begun.wait()
    Threads().run(abs, (), [-1], results.update)
    released.set()
    other.join()
    assert results == {0: 1}


INTERRUPTED_START = """
import threading
from jaxvbnet._runtime.executors.threads import Threads

start, results = threading.Thread.start, {}

def interrupted(thread):
    start(thread)
    threading.Thread.start = start
    raise KeyboardInterrupt

threading.Thread.start = interrupted
try:
    Threads().run(abs, (), [-1], results.update)
except KeyboardInterrupt:
    print("interrupted")
"""


def test_a_process_ends_after_an_interrupt_while_a_thread_starts():
    assert subprocess.check_output([sys.executable, "-c", INTERRUPTED_START], timeout=60).strip() == b"interrupted"
