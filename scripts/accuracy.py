"""Precision and true positive rate of `infer` on simulated networks with known links.

The cases come from a folder that holds `protocol.py`: the paper's 13 settings, slow links, and no links.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import SHARED_TOOLS, load_protocol

import jaxvbnet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tools", type=Path, default=SHARED_TOOLS)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--method", default="search")
    parser.add_argument("--lags", type=int)
    arguments = parser.parse_args()
    protocol = load_protocol(arguments.tools)
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)

    cases = {cell: partial(protocol.paper_case, *cell) for cell in protocol.PUBLISHED}
    cases |= {("slow", 400): partial(protocol.slow_case, 400), ("unconnected", 300): partial(protocol.null_case, 300)}
    infer = partial(jaxvbnet.infer, method=arguments.method, lags=arguments.lags, progress=False)
    print("| Setting | Samples | False links | PREC | TPR | Unconverged |\n|---|---|---|---|---|---|")
    for (setting, samples), draw in cases.items():
        counts = np.zeros(4, int)
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.trials):
            y, u, wiring, truth = draw(seed)
            network = infer(y, u, allowed_inputs=wiring)
            found = network.adjacency
            counts += [np.sum(found & truth), np.sum(found & ~truth), truth.sum(), not network.converged]
        hits, false, true, unconverged = counts
        rates = f"{100 * hits / max(hits + false, 1):.1f} | {100 * hits / true:.1f}" if true else "- | -"
        print(f"| {setting} | {samples} | {false} | {rates} | {unconverged} |", flush=True)


if __name__ == "__main__":
    main()
