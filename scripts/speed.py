"""Time both methods, once compiled, beside the NumPy baseline on the same simulated networks.

The baseline and the cases come from a folder that holds `reference.py` and `protocol.py`. Without the
baseline, the peer is this library's own backward selection with the paper's plain updates.
"""

import argparse
import importlib
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import SHARED_TOOLS

import jaxvbnet
from jaxvbnet.simulation import random_network

Case = tuple[np.ndarray, np.ndarray | None, np.ndarray | None]  # y, u, allowed_inputs
CELLS = [("10db", 200), ("no-input", 500), ("ring", 300)]
VARIANTS: dict[str, dict[str, Any]] = {
    "search": {},
    "backward, sampling": {"method": "backward", "lags": 20},
    "backward, quadrature": {"method": "backward", "lags": 20, "integrator": "quadrature"},
}


def ours(y: np.ndarray, u: np.ndarray | None, wiring: np.ndarray | None, **options: object) -> np.ndarray:
    return jaxvbnet.infer(y, u, allowed_inputs=wiring, progress=False, **options).adjacency


def timed(infer: Callable[..., np.ndarray], cases: list[Case], repeats: int) -> tuple[np.ndarray, float]:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        found = np.array([infer(*case) for case in cases])
        seconds.append(time.perf_counter() - start)
    return found, float(np.median(seconds))


def peer_and_cases(tools: Path, seed: int) -> tuple[str, Callable[..., np.ndarray], list[Case]]:
    if (tools / "reference.py").exists():
        sys.path.insert(0, str(tools))
        protocol, reference = map(importlib.import_module, ("protocol", "reference"))
        return "NumPy baseline", reference.infer, [protocol.paper_case(*cell, seed)[:3] for cell in CELLS]
    rng = np.random.default_rng(seed)
    cases = [(*random_network(seed=rng).simulate(samples, seed=rng), np.eye(10)) for _, samples in CELLS]
    plain = partial(ours, **VARIANTS["backward, quadrature"], accelerate=False)
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)
    plain(*cases[0], max_iterations=1)
    return "plain updates", plain, cases


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tools", type=Path, default=SHARED_TOOLS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    peer_name, peer, cases = peer_and_cases(arguments.tools, arguments.seed)

    expected, peer_seconds = timed(peer, cases, repeats=1)
    print(f"{'':22}{'seconds':>9}{'times faster':>14}{'pairs that agree':>18}\n{peer_name:22}{peer_seconds:9.2f}")
    between = ~np.eye(expected.shape[1], dtype=bool)
    for name, options in VARIANTS.items():
        infer = partial(ours, **options)
        timed(infer, cases, repeats=1)  # compiles
        found, seconds = timed(infer, cases, repeats=5)
        agreement = np.mean((found == expected)[:, between])
        print(f"{name:22}{seconds:9.2f}{peer_seconds / seconds:14.0f}{agreement:18.1%}")


if __name__ == "__main__":
    main()
