"""The defaults on public recordings with known links, beside PCMCI and a conditional Granger test.

A peer's figures are those of the number of lags that gives it the best AUPR on that very set, or the fewest links if
the set has none. Its reported links are those of Benjamini and Hochberg's rule at 5%. The folder holds `.npz` files
with `y` (experiments, samples, nodes), padded with NaN, and `truth` [target, source].
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import false_discovery_control
from support.common import SHARED, extra, markdown, markdown_row
from support.peer_methods import Tests, granger_tests, pcmci_tests

import jaxvbnet
from jaxvbnet.simulation import aupr

PEER_LAGS = {"PCMCI": (1, 3), "Granger": (1, 2, 3, 6)}
PEER_TESTS: dict[str, Callable[..., Tests]] = {"PCMCI": partial(pcmci_tests, alpha=0.05), "Granger": granger_tests}

Result = tuple[np.ndarray, np.ndarray]  # each pair's score, and whether it is reported


def ours(experiments: list[np.ndarray], notes: list[str]) -> Result:
    network = jaxvbnet.infer(experiments, progress=False)
    checks = network.diagnostics()[["white", "uncorrelated", "stable"]]
    notes.append(" / ".join(map(str, (~checks).sum())) + f" of {len(checks)}")
    return network.log_odds, network.adjacency


def peer(tests: Callable[..., Tests], experiments: list[np.ndarray], lags: int) -> Result:
    """Rows of NaN keep the experiments apart."""
    nodes = experiments[0].shape[1]
    series = np.vstack([part for series in experiments for part in (np.full((2 * lags, nodes), np.nan), series)])
    scores, chances = tests(series, np.ones((nodes, nodes), bool), lags)
    between, reported = ~np.eye(nodes, dtype=bool), np.zeros((nodes, nodes), bool)
    reported[between] = false_discovery_control(chances[between]) < 0.05
    return scores, reported


def measured(method: Callable[[], Result], truth: np.ndarray) -> tuple[float, str]:
    """A score, of which more is better, and the table's cell."""
    start = time.perf_counter()
    scores, reported = method()
    rest = f"{np.sum(reported & truth)}/{reported.sum()}, {time.perf_counter() - start:.0f} s"
    if not truth.any():
        return -reported.sum(), f"–, {rest}"
    area = aupr(scores, truth)
    return area, f"{area:.3f}, {rest}"


def row(path: Path) -> list[object]:
    with np.load(path) as data:
        experiments, truth = [y[~np.isnan(y).all(axis=1)] for y in data["y"]], data["truth"]
    truth = truth & ~np.eye(len(truth), dtype=bool)
    notes: list[str] = []
    cells = [measured(partial(ours, experiments, notes), truth)[1]]
    for name, tests in PEER_TESTS.items():
        cells.append(max(measured(partial(peer, tests, experiments, lags), truth) for lags in PEER_LAGS[name])[1])
    return [f"`{path.stem}`", truth.sum(), *cells, *notes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder that holds the recordings")
    parser.add_argument("--sets", default="*", help="a pattern for the files' names")
    arguments = parser.parse_args()
    if not (paths := sorted(arguments.data.glob(f"{arguments.sets}.npz"))):
        parser.error(
            f"the public recordings are not part of the clone, and {arguments.data} has no {arguments.sets}.npz; "
            "give their folder with --data"
        )
    for module in ("tigramite", "statsmodels.api"):
        extra(module)
    warnings.simplefilter("ignore")
    print("AUPR, true/reported links, time\n")
    print(markdown(["Set", "Links", "jaxvbnet", *PEER_TESTS, "Not white / correlated / unstable"], []))
    for path in paths:
        print(markdown_row(row(path)), flush=True)


if __name__ == "__main__":
    main()
