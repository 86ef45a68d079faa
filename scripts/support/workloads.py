"""The large cases that a GPU is for. Each gives, for a size, a call to time that returns a remark on its result."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import jaxvbnet
from jaxvbnet import Model, functional
from jaxvbnet._runtime.program import Program
from jaxvbnet._simulation.sparse import sparse_process
from jaxvbnet.simulation import Setting, random_network, sparse_recording, sweep

_NETWORKS_AT_ONCE = 256


class Workload(NamedTuple):
    prepare: Callable[[int], Callable[[], str]]
    unit: str
    sizes: tuple[int, ...]  # rising, so that a slow device still gives a figure


def _rates(hits: float, reported: float, links: float) -> str:
    return f"PREC {100 * hits / max(reported, 1):.1f}, TPR {100 * hits / links:.1f}"


def _sweep(method: str, trials: int) -> Callable[[], str]:
    def run() -> str:
        setting = Setting("10db", random_network, 200, known_wiring=True)
        total = sweep(setting, method, trials, batch_size=_NETWORKS_AT_ONCE, progress=False).sum(numeric_only=True)
        return _rates(total.true_positives, total.true_positives + total.false_positives, total.links)

    return run


def _batch_of_fits(method: str, networks: int) -> Callable[[], str]:
    recordings = [sparse_recording(10, 300, seed=seed) for seed in range(networks)]
    ys, truth = (
        np.stack([recording.y for recording in recordings]),
        np.stack([recording.links for recording in recordings]),
    )

    def links(y: jax.Array) -> jax.Array:
        return functional.fit(y, key=jax.random.key(0), method=method).adjacency

    of_all = jax.jit(partial(jax.lax.map, links, batch_size=_NETWORKS_AT_ONCE))

    def run() -> str:
        with jax.enable_x64():
            found = np.asarray(of_all(ys))
        return _rates(np.sum(found & truth), found.sum(), truth.sum())

    return run


def _network(samples: int, nodes: int, **options: object) -> Callable[[], str]:
    """As `sparse_recording`, without its matrix of the true links."""
    process = sparse_process(nodes, rng := np.random.default_rng(0))
    y = process.simulate(samples, rng)
    true = {(f"y{source}", f"y{target}") for source, target in process.links[["source", "target"]].tolist()}

    def run() -> str:
        table = jaxvbnet.infer(y, progress=False, **options).links()
        return _rates(len(true.intersection(zip(table.source, table.target, strict=True))), len(table), len(true))

    return run


def _hosts_share(nodes: int) -> Callable[[], str]:
    """Of the time in which no compiled program runs."""
    work, prepared = _network(1000, nodes, processes=1), Program.prepared
    busy: list[tuple[float, float]] = []

    def watched(program: Program, *arguments: object) -> tuple[Callable[..., list[Any]], list[Any]]:
        executable, leaves = prepared(program, *arguments)

        def timed(*given: object) -> list[Any]:
            start, results = time.perf_counter(), jax.block_until_ready(executable(*given))
            busy.append((start, time.perf_counter()))
            return results

        return timed, leaves

    def run() -> str:
        busy.clear()
        start = time.perf_counter()
        with mock.patch.object(Program, "prepared", watched):
            work()
        return f"the host's share is {idle_share(busy, start, time.perf_counter()):.0%}"

    return run


def idle_share(busy: list[tuple[float, float]], start: float, end: float) -> float:
    """Of the time from `start` to `end` that lies in none of these intervals, which may overlap."""
    idle, reached = 0.0, start
    for begin, finish in [*sorted(busy), (end, end)]:
        idle, reached = idle + max(begin - reached, 0), max(reached, finish)
    return idle / (end - start)


WORKLOADS = {
    "small": Workload(partial(_network, 300), "nodes, 300 samples", (10,)),
    "vmap-search": Workload(partial(_batch_of_fits, "search"), "networks of ten nodes", (256, 10_240)),
    "vmap-backward": Workload(partial(_batch_of_fits, "backward"), "networks of ten nodes", (256, 10_240)),
    "sweep": Workload(partial(_sweep, "search"), "trials", (256, 10_000)),
    "sweep-backward": Workload(partial(_sweep, "backward"), "trials", (256, 10_000)),
    "large": Workload(partial(_network, 1000), "nodes, 1,000 samples", (1000, 10_000)),
    "host": Workload(_hosts_share, "nodes, 1,000 samples", (1000, 10_000)),
    "joint": Workload(partial(_network, 1000, model=Model(sensor_noise=True)), "nodes, 1,000 samples", (30, 100, 1000)),
    "huge": Workload(partial(_network, 200), "nodes, 200 samples", (10_000, 100_000, 1_000_000)),
}
