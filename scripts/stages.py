"""Where a large network's time goes, on one core, and the screen's share of the matrix-product rate. Linux only."""

import argparse
import os
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import SHARED_TOOLS, load_protocol, markdown
from threadpoolctl import threadpool_limits

import jaxvbnet
from jaxvbnet._pipeline.methods import search as searching
from jaxvbnet._pipeline.methods import stepwise as climbing
from jaxvbnet._pipeline.stages import accumulate as problem
from jaxvbnet._pipeline.stages import screen as screening
from jaxvbnet._runtime.program import Program

seconds: Counter[str] = Counter()
operations: Counter[str] = Counter()


def clock(owner: object, name: str, label: str | Callable[..., str]) -> None:
    work = getattr(owner, name)

    def timed(*arguments: Any) -> object:  # noqa: ANN401
        start, counted = time.perf_counter(), seconds.total()
        result = work(*arguments)
        inner = seconds.total() - counted
        seconds[label if isinstance(label, str) else label(*arguments)] += time.perf_counter() - start - inner
        return result

    timed.prepared = getattr(work, "prepared", None)
    setattr(owner, name, timed)


def screen_label(series: np.ndarray, bank: Any, residuals: np.ndarray) -> str:  # noqa: ANN401
    """Only the large product counts as useful work."""
    _, lags, filters = bank.filters.shape
    label = "screen, all lags" if filters == lags else "screen, three eigenvectors"
    operations[label] += 2 * series.size * filters * residuals.shape[-1]
    return label


def product_rate() -> float:
    """NumPy's best of five, on square matrices in single precision."""
    matrix, times = np.ones((3000, 3000), np.float32), []
    for _ in range(5):
        start = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--tools", type=Path, default=SHARED_TOOLS)
    arguments = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    threadpool_limits(1)
    y = load_protocol(arguments.tools).large_case(arguments.nodes, 1000, 0).y

    clock(Program, "_build", "compilation")
    clock(screening, "_log_factors", screen_label)
    clock(climbing, "_search", "link search")
    clock(searching, "select", "variational fit")
    clock(problem, "lagged_statistics", "products of the shortlists")
    rate, start = product_rate(), time.perf_counter()
    jaxvbnet.infer(y)
    total = time.perf_counter() - start
    rate = (rate + product_rate()) / 2

    seconds["the rest, in Python and NumPy"] = total - seconds.total()
    rows = [
        [name, f"{spent:.1f}", f"{spent / total:.0%}", f"{operations[name] / spent / rate:.0%}" * (name in operations)]
        for name, spent in seconds.most_common()
    ]
    print(markdown(["Stage", "Seconds", "Share", f"Of the {rate / 1e9:.0f} GFLOP/s of a plain product"], rows))


if __name__ == "__main__":
    main()
