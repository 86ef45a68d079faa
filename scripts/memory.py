"""The estimate of peak memory by which `infer` refuses work, beside the measured peak. Linux only.

Every case is a process of its own, and its peak includes the workers and the compiler.
"""

import argparse
import json
import sys
import warnings
from typing import NamedTuple

from support.common import markdown, markdown_row
from support.usage import watched


class Case(NamedTuple):
    nodes: int
    samples: int
    model: dict = {}  # noqa: RUF012
    processes: int = 1
    screen: bool | None = None


CASES = {
    "small": Case(10, 500),
    "long": Case(10, 1_000_000),
    "unscreened": Case(100, 1000, screen=False),
    "wide": Case(3000, 200),
    "workers": Case(1000, 1000, processes=2),
    "curves": Case(200, 1000, {"nonlinear": True}),
    "long-curves": Case(10, 300_000, {"nonlinear": True, "lags": 5}),
    "student": Case(500, 1000, {"noise": "student"}),
    "long-student": Case(10, 300_000, {"noise": "student", "lags": 5}),
    "joint": Case(30, 1000, {"sensor_noise": True}),
    "wide-joint": Case(100, 1000, {"sensor_noise": True}),
}


def estimated(case: Case) -> float:
    """Runs the case, and returns the gigabytes that `infer` checked at its start."""
    import jaxvbnet
    from jaxvbnet._selection.memory import Estimate

    check, peaks = Estimate.check, []

    def recorded(estimate: Estimate, *limits: object) -> None:
        peaks.append(estimate.peak(case.processes))
        check(estimate, *limits)

    Estimate.check = recorded
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)
    y = jaxvbnet.simulation.sparse_recording(case.nodes, case.samples).y
    jaxvbnet.infer(y, model=jaxvbnet.Model(**case.model), processes=case.processes, screen=case.screen, progress=False)
    return peaks[0] / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--inside", choices=CASES, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        print(json.dumps({"estimate": estimated(CASES[arguments.inside])}))
        return
    print(markdown(["Case", "Nodes", "Samples", "Estimate GB", "Peak GB", "Ratio"], []))
    for name in arguments.cases:
        case, usage = CASES[name], watched([sys.executable, sys.argv[0], "--inside", name])
        figures = (estimate := usage.answer["estimate"]), usage.gigabytes, estimate / usage.gigabytes
        print(markdown_row([name, f"{case.nodes:,}", f"{case.samples:,}", *map("{:.2f}".format, figures)]), flush=True)


if __name__ == "__main__":
    main()
