"""The default method on slow links and on unconnected nodes, and the calibration of its probabilities."""

import argparse
import warnings

import numpy as np
from support.cases import SLOW, small_case
from support.common import markdown, pooled_rates, positive

import jaxvbnet
from jaxvbnet.simulation import Setting, StateSpace, sweep

_NODES, _SAMPLES = 10, 300
_DOUBTFUL = 0.3, 0.97


def slow_links(trials: int, seed: int) -> str:
    (precision, *_), (tpr, *_) = pooled_rates(sweep(SLOW, trials=trials, seed=seed, progress=False))
    return f"PREC {precision:.1f}, TPR {tpr:.1f}"


def unconnected_network(seed: np.random.Generator) -> StateSpace:
    return StateSpace(np.diag(seed.uniform(-0.9, 0.9, _NODES)), _NODES)


def no_links(trials: int, seed: int) -> str:
    table = sweep(Setting("unconnected", unconnected_network, _SAMPLES), trials=trials, seed=seed, progress=False)
    return f"{table.false_positives.sum()} links reported, of {trials * _NODES * (_NODES - 1):,} pairs"


def doubtful_pairs(trials: int, seed: int) -> str:
    cases = [small_case("no-input", _SAMPLES, seed + trial) for trial in range(trials)]
    probability = np.array([jaxvbnet.infer(case.y, progress=False).probability for case in cases])
    if not (doubtful := (probability >= _DOUBTFUL[0]) & (probability <= _DOUBTFUL[1])).any():
        return "no such pair"
    true = np.array([case.truth for case in cases])[doubtful]
    return (
        f"{true.size} pairs, with a mean probability of {probability[doubtful].mean():.2f}; {true.mean():.0%} are links"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=positive, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)
    cases = {"slow links": slow_links, "no links": no_links, "doubtful pairs": doubtful_pairs}
    rows = [[name, measure(arguments.trials, arguments.seed)] for name, measure in cases.items()]
    print(markdown(["Case", "Result"], rows))


if __name__ == "__main__":
    main()
