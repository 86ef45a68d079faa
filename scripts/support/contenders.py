"""One contender on stored cases, in a process of its own: `scale.py` starts these, and reads the JSON they print."""

import json
import os
import re
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from support.common import extra, load_baseline

Case = dict[str, np.ndarray]
Contender = Callable[[Case], np.ndarray]

QUIET_WORKERS = {  # as in the manual
    "MALLOC_MMAP_THRESHOLD_": "32000000",
    "MALLOC_TRIM_THRESHOLD_": "256000000",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}


def ours(workers: int = 0, **options: Any) -> Contender:  # noqa: ANN401
    from jaxvbnet import infer

    if workers:
        os.environ |= QUIET_WORKERS
        options["client"] = extra("distributed", "cluster").Client(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            env={"JAX_PLATFORMS": "cpu", "PJRT_NPROC": "1"},
        )
    return lambda case: infer(case["y"], case.get("u"), allowed_inputs=case.get("allowed_inputs"), **options).adjacency


def baseline(tools: str) -> Contender:
    reference = load_baseline(Path(tools))
    return lambda case: reference.infer(case["y"], case.get("u"), case.get("allowed_inputs"))


def pcmci() -> Contender:
    """A strict level for its first stage, which makes it quicker; then a false discovery rate of 1% over all lags."""
    frame, method = extra("tigramite.data_processing").DataFrame, extra("tigramite.pcmci").PCMCI
    test = extra("tigramite.independence_tests.parcorr").ParCorr

    def found(case: Case) -> np.ndarray:
        result = method(frame(case["y"]), test()).run_pcmci(tau_min=1, tau_max=3, pc_alpha=0.01, fdr_method="fdr_bh")
        return (result["p_matrix"][:, :, 1:].min(axis=2).T < 0.01) & ~np.eye(case["y"].shape[1], dtype=bool)

    return found


CONTENDERS: dict[str, Callable[..., Contender]] = {"ours": ours, "baseline": baseline, "pcmci": pcmci}


def peak_gigabytes() -> float:
    """The sum over this process and its workers. `getrusage` would count the peak of the parent too."""
    children = " ".join(path.read_text() for path in Path("/proc/self/task").glob("*/children")).split()
    status = " ".join(Path("/proc", process, "status").read_text() for process in ["self", *children])
    return sum(map(int, re.findall(r"VmHWM:\s*(\d+)", status))) * 1024 / 1e9


def measure(contender: str, cases: list[str], warm_ups: list[str], repeats: int, options: dict[str, Any]) -> dict:
    """`first` is the time of the warm-ups, which are other cases of the same size, with their compilation."""
    run = CONTENDERS[contender](**options)

    def timed(paths: list[str]) -> tuple[float, np.ndarray]:
        seconds, counts = 0.0, np.zeros(3)
        for path in paths:
            case, start = dict(np.load(path)), time.perf_counter()
            found = run(case)
            seconds += time.perf_counter() - start
            counts += np.sum(found & case["truth"]), found.sum(), case["truth"].sum()
        return seconds, counts

    first, _ = timed(warm_ups)
    seconds, counts = zip(*(timed(cases) for _ in range(repeats)), strict=True)
    hits, reported, true = counts[0]
    return {
        "seconds": statistics.median(seconds),
        "first": first,
        "gigabytes": peak_gigabytes(),
        "precision": 100 * hits / max(reported, 1),
        "tpr": 100 * hits / true,
    }


if __name__ == "__main__":
    order = json.loads(Path(sys.argv[1]).read_text())
    if cores := order.pop("cores"):
        os.sched_setaffinity(0, cores)
    print(json.dumps(measure(**order)))
