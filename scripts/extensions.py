"""Each extension of the paper's model, off and on: on a simulated case that needs it, and on the paper's.

The part "warnings" counts how often the paper's cases warn.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from support.cases import PAPER_CELLS, Case, small_case
from support.common import markdown, markdown_row, positive

import jaxvbnet
from jaxvbnet.simulation import aupr

PLAIN: dict[str, Any] = {"noise": "gaussian", "nonlinear": False, "average": False, "cautious": False}
PLAIN["model"] = jaxvbnet.Model(
    fast_links=False, hidden_causes=False, sensor_noise=False, wandering_levels=False, cycles=False
)
STABLE = 0.9  # the share of resamples
_BURN_IN = 50

Result = tuple[np.ndarray, np.ndarray]  # each pair's score, and whether it is reported
Curve = Callable[[np.ndarray], np.ndarray]


def acyclic(rng: np.random.Generator, nodes: int = 10) -> np.ndarray:
    return np.tril(rng.random((nodes, nodes)) < 0.25, -1)


def driven(rng: np.random.Generator, truth: np.ndarray, noise: np.ndarray, gain: float, curve: Curve) -> Case:
    weights, y = gain * truth * rng.choice([-1, 1], truth.shape) * rng.uniform(0.7, 1.3, truth.shape), noise.copy()
    for time in range(1, len(y)):
        y[time] += 0.4 * y[time - 1] + weights @ curve(y[time - 1])
    return Case(y[_BURN_IN:], None, None, truth)


def outliers(seed: int) -> Case:
    """One reading in a hundred is off by about 15 standard deviations."""
    rng = np.random.default_rng(seed)
    case = driven(rng, acyclic(rng), rng.standard_normal((300 + _BURN_IN, 10)), 0.35, np.asarray)
    errors = 15 * case.y.std(axis=0) * rng.standard_normal(case.y.shape) * (rng.random(case.y.shape) < 0.01)
    return case._replace(y=case.y + errors)


def curves(seed: int) -> Case:
    """Every second node acts through its absolute value."""
    rng, even = np.random.default_rng(seed), np.arange(10) % 2 == 0
    noise = rng.standard_normal((300 + _BURN_IN, 10))
    return driven(rng, acyclic(rng), noise, 0.6, lambda y: np.where(even, np.abs(y) - 0.9, y))


def hubs(seed: int) -> Case:
    """Three of 30 nodes drive most of the others, in 50 samples."""
    rng = np.random.default_rng(seed)
    truth = np.tril(rng.random((30, 30)) < np.where(np.arange(30) < 3, 0.45, 0.01), -1)
    return driven(rng, truth, rng.standard_normal((50 + _BURN_IN, 30)), 0.35, np.asarray)


def artefact(seed: int) -> Case:
    """For 20 samples, a disturbance reaches one half of the sensors a sample before the other."""
    rng = np.random.default_rng(seed)
    case = driven(rng, acyclic(rng), rng.standard_normal((300 + _BURN_IN, 10)), 0.45, np.asarray)
    burst, start = 3 * rng.standard_normal(20), rng.integers(20, 260)
    for node in rng.choice(10, 6, replace=False):
        case.y[start + node % 2 :][:20, node] += burst
    return case


def inferred(case: Case, **options: Any) -> Result:  # noqa: ANN401
    network = jaxvbnet.infer(case.y, case.u, allowed_inputs=case.allowed_inputs, progress=False, **options)
    return network.log_odds, network.adjacency


def plain_with(**options: Any) -> Callable[[Case], Result]:  # noqa: ANN401
    return partial(inferred, **PLAIN | options)


def stable(case: Case) -> Result:
    """The reported links that are stable too."""
    table = jaxvbnet.stability(case.y, case.u, allowed_inputs=case.allowed_inputs, progress=False, **PLAIN)
    targets, sources = (table[end].str[1:].astype(int) for end in ("target", "source"))
    scores, reported = np.zeros(case.truth.shape), np.zeros(case.truth.shape, bool)
    scores[targets, sources] = table.stability + 1e-3 * table.probability
    reported[targets, sources] = (table.stability >= STABLE) & (table.probability > 0.95)
    return scores, reported


EXTENSIONS: dict[str, tuple[Callable[[int], Case], Callable[[Case], Result]]] = {
    "Student-t noise": (outliers, plain_with(noise="student")),
    "Nonlinear links": (curves, plain_with(nonlinear=True)),
    "Averaging": (hubs, plain_with(average=True)),
    "Stability": (artefact, stable),
}


def rates(method: Callable[[Case], Result], cases: list[Case]) -> str:
    scores, reported = map(np.array, zip(*map(method, cases), strict=True))
    truth = np.array([case.truth for case in cases])
    hits, area = np.sum(reported & truth), np.mean(list(map(aupr, scores, truth)))
    return f"{100 * hits / max(reported.sum(), 1):.1f} / {100 * hits / truth.sum():.1f} / {area:.3f}"


def compare(seeds: range) -> None:
    paper = [small_case("10db", 200, seed) for seed in seeds]
    plain = plain_with()
    print(f"PREC / TPR / AUPR\n\nThe paper's case without an extension: {rates(plain, paper)}")
    print(f"With the defaults: {rates(inferred, paper)}\n")
    print(markdown(["Extension", "Case", "Off", "On", "Defaults", "On, the paper's case"], []))
    for name, (make, extended) in EXTENSIONS.items():
        cases = list(map(make, seeds))
        cells = [rates(method, cases) for method in (plain, extended, inferred)]
        print(markdown_row([name, make.__name__, *cells, rates(extended, paper)]), flush=True)


def count_warnings(seeds: range) -> None:
    print(markdown(["Setting", "N", f"Networks of {len(seeds)} with a warning"], []))
    for cell in PAPER_CELLS:
        warned = 0
        for seed in seeds:
            with warnings.catch_warnings(record=True, action="always", category=jaxvbnet.InferenceWarning) as caught:
                inferred(small_case(*cell, seed))
            warned += any(issubclass(warning.category, jaxvbnet.InferenceWarning) for warning in caught)
        print(f"| {cell[0]} | {cell[1]} | {warned} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["compare", "warnings"])
    parser.add_argument("--trials", type=positive, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.trials)
    {"compare": compare, "warnings": count_warnings}[arguments.part](seeds)


if __name__ == "__main__":
    main()
