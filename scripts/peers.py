"""The default method beside PCMCI, a conditional Granger test and a lasso VAR, each on one core.

A peer's figure is the best of all its settings on the very cases that are scored. jaxvbnet keeps its defaults.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from functools import partial

import numpy as np
from support.cases import PAPER_CELLS, SLOW_CELLS, small_case
from support.common import extra, markdown, markdown_row, positive
from support.peer_methods import PEERS, Scorer
from threadpoolctl import threadpool_limits

import jaxvbnet
from jaxvbnet.simulation import aupr


def ours(series: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    y, u = np.hsplit(series, [len(allowed)])
    wiring = allowed[:, len(allowed) :]
    return jaxvbnet.infer(y, u if u.size else None, allowed_inputs=wiring, progress=False).log_odds


CELLS = [*PAPER_CELLS, *SLOW_CELLS]
SETTINGS = list(dict(CELLS))
METHODS: dict[str, list[Scorer]] = {"jaxvbnet": [ours], **PEERS}


def tpr_at(precision: float, scores: np.ndarray, truth: np.ndarray) -> float:
    """The most links that one threshold finds over all networks at this precision."""
    between = ~np.eye(truth.shape[1], dtype=bool)
    curve = extra("sklearn.metrics").precision_recall_curve
    precisions, recalls, _ = curve(truth[:, between].ravel(), scores[:, between].ravel())
    return recalls[precisions >= precision].max()


def measured(scorer: Scorer, cases: list[tuple[np.ndarray, np.ndarray]], truth: np.ndarray) -> list[float]:
    """Mean AUPR, TPR at 99% precision, and the median time, which leaves out imports and compilation."""
    scores, seconds = [], []
    for case in cases:
        start = time.perf_counter()
        with threadpool_limits(1):
            scores.append(scorer(*case))
        seconds.append(time.perf_counter() - start)
    area = float(np.mean(list(map(aupr, scores, truth))))
    return [area, tpr_at(0.99, np.array(scores), truth), float(np.median(seconds))]


def row(seeds: range, cell: tuple[str, int]) -> list[object]:
    extra("statsmodels.api")  # its import turns warnings on, and noiseless data raise thousands
    warnings.simplefilter("ignore")
    cases, truth = [], []
    for seed in seeds:
        y, u, wiring, links = small_case(*cell, seed)
        series = y if u is None else np.hstack([y, u])
        allowed = np.ones((y.shape[1], series.shape[1]), bool)
        allowed[:, y.shape[1] :] = True if wiring is None else wiring
        cases.append((series, allowed))
        truth.append(links)
    cells: list[object] = [*cell]
    for settings in METHODS.values():
        areas, rates, seconds = np.array([measured(scorer, cases, np.array(truth)) for scorer in settings]).T
        cells.append(f"{areas.max():.3f} / {100 * rates.max():.0f} / {seconds[areas.argmax()]:.2f}")
    return cells


def take_one_core(cores: multiprocessing.Queue) -> None:
    core = cores.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=positive, default=12)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    for module in ("tigramite", "statsmodels", "sklearn"):
        extra(module)
    cells = [cell for cell in CELLS if cell[0] in arguments.settings]
    work = partial(row, range(arguments.first_seed, arguments.first_seed + arguments.trials))

    context = multiprocessing.get_context("spawn")
    cores, queue = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}, context.Queue()
    for core in cores:
        queue.put(core)
    print("AUPR / TPR at 99% precision / seconds a network\n\n" + markdown(["Setting", "N", *METHODS], []))
    with context.Pool(min(len(cores), len(cells)), take_one_core, [queue]) as pool:
        for cells_of_row in pool.imap(work, cells):
            print(markdown_row(cells_of_row), flush=True)


if __name__ == "__main__":
    main()
