"""Where a large network's time goes, on one core, and the screen's share of the matrix-product rate. Linux only."""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from support.common import markdown, positive
from threadpoolctl import threadpool_limits

import jaxvbnet
from jaxvbnet._runtime.program import Program
from jaxvbnet._runtime.stacked import Stacked
from jaxvbnet.simulation import sparse_recording

PROGRAMS = {  # others keep their names
    "search": "link search",
    "held_fit": "variational fit",
    "draft": "responses of the first search",
    "first_usable": "initial rows",
    "pooled": "pooled prior",
    "chain": "averaging",
    "residuals": "residuals for the screen",
    **dict.fromkeys(["listed_products", "regression_of"], "products of the shortlists"),
}

seconds: dict[str, float] = defaultdict(float)
operations: dict[str, float] = defaultdict(float)


def clock(owner: object, name: str, label: str | Callable[..., str]) -> None:
    """Count a function's time, less that of the clocked functions that it calls."""
    work = getattr(owner, name)

    def timed(*arguments: Any) -> object:  # noqa: ANN401
        start, counted = time.perf_counter(), sum(seconds.values())
        result = work(*arguments)
        inner = sum(seconds.values()) - counted
        seconds[label if isinstance(label, str) else label(*arguments)] += time.perf_counter() - start - inner
        return result

    setattr(owner, name, timed)


def program_label(program: Program, *arguments: Any) -> str:  # noqa: ANN401
    name = program._function.__name__  # noqa: SLF001
    return screen_label(*arguments) if name == "log_factors" else PROGRAMS.get(name, name)


def screen_label(series: np.ndarray, bank: Any, residuals: np.ndarray) -> str:  # noqa: ANN401
    """Only the large product counts as useful work."""
    _, lags, filters = bank.filters.shape
    label = "screen, all lags" if filters == lags else f"screen, {filters} filters"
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
    parser.add_argument("--nodes", type=positive, default=1000)
    parser.add_argument("--samples", type=positive, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    threadpool_limits(1)
    y = sparse_recording(arguments.nodes, arguments.samples, seed=arguments.seed).y

    clock(Program, "_build", "compilation")
    clock(Program, "__call__", program_label)
    clock(Stacked, "over", program_label)
    Program.prepare_ahead = Program.prepared  # on another thread, its time would count twice
    rate, start = product_rate(), time.perf_counter()
    jaxvbnet.infer(y, screen=True, progress=False)
    total = time.perf_counter() - start
    rate = (rate + product_rate()) / 2

    seconds["the rest, in Python and NumPy"] = total - sum(seconds.values())
    rows = [
        [name, f"{spent:.1f}", f"{spent / total:.0%}", (name in operations) * f"{operations[name] / spent / rate:.0%}"]
        for name, spent in sorted(seconds.items(), key=lambda stage: -stage[1])
    ]
    print(markdown(["Stage", "Seconds", "Share", f"Of the {rate / 1e9:.0f} GFLOP/s of a plain product"], rows))


if __name__ == "__main__":
    main()
