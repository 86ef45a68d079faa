"""Time both methods, once compiled, beside the NumPy baseline on the same simulated networks.

The baseline is not part of the clone. Without it, the peer is this library's own backward selection with the paper's
plain updates.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from support.cases import TIMED_SAMPLES, Case, small_case
from support.common import SHARED, load_baseline, missing_baseline, positive

import jaxvbnet

VARIANTS: dict[str, dict[str, Any]] = {
    "search": {},
    "backward, sampling": {"method": "backward", "lags": 20},
    "backward, quadrature": {"method": "backward", "lags": 20, "integrator": "quadrature"},
}


def ours(y: np.ndarray, u: np.ndarray | None, wiring: np.ndarray | None, **options: Any) -> np.ndarray:  # noqa: ANN401
    return jaxvbnet.infer(y, u, allowed_inputs=wiring, progress=False, **options).adjacency


def timed(infer: Callable[..., np.ndarray], cases: list[Case], repeats: int) -> tuple[np.ndarray, float]:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        found = np.array([infer(case.y, case.u, case.allowed_inputs) for case in cases])
        seconds.append(time.perf_counter() - start)
    return found, float(np.median(seconds))


def chosen_peer(tools: Path, cases: list[Case]) -> tuple[str, Callable[..., np.ndarray]]:
    if not (reason := missing_baseline(tools)):
        return "NumPy baseline", load_baseline(tools).infer
    print(reason, "The peer is backward selection with plain updates.", file=sys.stderr)
    plain = partial(ours, **VARIANTS["backward, quadrature"], accelerate=False)
    timed(partial(plain, max_iterations=1), cases, repeats=1)  # compiles
    return "plain updates", plain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tools", type=Path, default=SHARED / "tools", help="the folder of the baseline's reference.py"
    )
    parser.add_argument("--settings", nargs="+", choices=TIMED_SAMPLES, default=list(TIMED_SAMPLES))
    parser.add_argument("--repeats", type=positive, default=5)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)
    cases = [small_case(name, TIMED_SAMPLES[name], arguments.seed) for name in arguments.settings]
    peer_name, peer = chosen_peer(arguments.tools, cases)

    expected, peer_seconds = timed(peer, cases, repeats=1)
    print(f"{'':22}{'seconds':>9}{'times faster':>14}{'pairs that agree':>18}\n{peer_name:22}{peer_seconds:9.2f}")
    between = ~np.eye(expected.shape[1], dtype=bool)
    for name, options in VARIANTS.items():
        infer = partial(ours, **options)
        timed(infer, cases, repeats=1)  # compiles
        found, seconds = timed(infer, cases, arguments.repeats)
        agreement = np.mean((found == expected)[:, between])
        print(f"{name:22}{seconds:9.2f}{peer_seconds / seconds:14.1f}{agreement:18.1%}")


if __name__ == "__main__":
    main()
