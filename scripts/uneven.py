"""Accuracy at uneven times, with channels at different rates, and in many short experiments."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import linalg
from support.common import markdown, markdown_row, positive

import jaxvbnet
from jaxvbnet.simulation import imperfect_recording, precision, true_positive_rate

HEADER = ["Case", "PREC / TPR", "Times modelled", "No warning"]
HOURS = pd.Index([0, 1, 2, 4, 8, 24], name="time")

Case = tuple[list[pd.DataFrame], np.ndarray]  # the experiments, and the true links


def uneven(seed: int, sensor_noise: float = 0) -> Case:
    recording = imperfect_recording("uneven", seed=seed)
    noise = sensor_noise * recording.y.std(axis=0) * np.random.default_rng([seed, 1]).standard_normal(recording.y.shape)
    return [pd.DataFrame(recording.y + noise, pd.Index(recording.times, name="time"))], recording.links


def quarterly(seed: int) -> Case:
    recording = imperfect_recording("continuous", seed=seed)
    y = recording.y.copy()
    y[np.arange(len(y)) % 3 > 0, :3] = np.nan
    return [pd.DataFrame(y)], recording.links


def hours(seed: int) -> Case:
    """Thirty experiments relax from random starts, with time constants of two to five hours, under sensor noise."""
    rng, links = np.random.default_rng([seed, 1]), imperfect_recording("continuous", 2, seed=seed).links
    drift = np.eye(len(links))
    while np.linalg.eigvals(drift).real.max() > -0.03:
        signs = links * rng.choice([-1, 1], links.shape) - np.eye(len(links))
        drift = signs * rng.uniform(0.2, 0.5, links.shape)
    courses = np.array(
        [linalg.expm(drift * hour) @ start for start in rng.standard_normal((30, len(links))) for hour in HOURS]
    )
    measured = courses + 0.1 * rng.standard_normal(courses.shape)
    return [pd.DataFrame(values, HOURS) for values in np.split(measured, 30)], links


CASES = {"uneven": uneven, "noisy": lambda seed: uneven(seed, 0.3), "quarterly": quarterly, "hours": hours}


def cells(cases: list[Case]) -> list[str]:
    found, modelled, quiet = [], 0, 0
    for y, _ in cases:
        with warnings.catch_warnings(record=True, action="always", category=jaxvbnet.InferenceWarning) as caught:
            network = jaxvbnet.infer(y, progress=False)
        found.append(network.adjacency)
        modelled += "time_model" in network.settings
        quiet += not caught
    truth = [links for _, links in cases]
    rates = " / ".join(f"{100 * score(found, truth):.1f}" for score in (precision, true_positive_rate))
    return [rates, *(f"{count} of {len(cases)}" for count in (modelled, quiet))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="default: all")
    parser.add_argument("--trials", type=positive, default=5)
    arguments = parser.parse_args()
    print(markdown(HEADER, []), flush=True)
    for name in arguments.cases:
        print(markdown_row([name, *cells(list(map(CASES[name], range(arguments.trials))))]), flush=True)


if __name__ == "__main__":
    main()
