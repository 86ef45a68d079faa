"""How often 90% bands hold the exact dynamics of the paper's networks, and how well fresh data are predicted."""

import argparse
import warnings

import numpy as np
from support.common import markdown, markdown_row, positive

import jaxvbnet
from jaxvbnet.simulation import StateSpace, random_network, ring_network

CASES = [("10 dB", 10, 200), ("10 dB", 10, 1000), ("no input", 0, 500), ("ring", 10, 400), ("noiseless", np.inf, 85)]
SAMPLES, STEPS, OMEGA = 10, 10, np.linspace(0.05, 0.95, 10) * np.pi
BANDS = ["Impulse", "Step", "Magnitude", "Phase", "Forecast"]
CIRCLE = np.exp(2j * np.pi * np.arange(1024) / 1024)


def system_of(name: str, seed: int) -> StateSpace:
    system = ring_network(seed=seed) if name == "ring" else random_network(seed=seed)
    return StateSpace(system.a, system.nodes) if name == "no input" else system


def within(lower: object, true: np.ndarray, upper: object) -> list[bool]:
    return list(np.ravel((np.asarray(lower) <= true) & (true <= np.asarray(upper))))


def add_links(hits: dict[str, list], network: jaxvbnet.Network, system: StateSpace) -> None:
    """The true links that were reported. A link whose exact `Q` is unstable has no impulse response on the circle."""
    impulses, exact = np.fft.ifft(system.dsf(CIRCLE)[0], axis=0).real, system.dsf(np.exp(1j * OMEGA))[0]
    for target, source in np.argwhere(network.adjacency & system.links):
        ends, true = (f"y{source}", f"y{target}"), impulses[: SAMPLES + 1, target, source]
        if abs(impulses[-1, target, source]) < 1e-6 and network.coefficients()[target, source].any():
            for name, respond, values in [
                ("Impulse", network.impulse_response, true),
                ("Step", network.step_response, true.cumsum()),
            ]:
                table = respond(*ends, samples=SAMPLES + 1)[1:]
                hits[name] += within(table.lower, values[1:], table.upper)
            table, value = network.frequency_response(*ends, OMEGA), exact[:, target, source]
            hits["Magnitude"] += within(table.magnitude_lower, abs(value), table.magnitude_upper)
            phase = table.phase + np.degrees(np.angle(value / table.response))
            hits["Phase"] += within(table.phase_lower, phase.to_numpy(), table.phase_upper)


def row(name: str, snr: float, samples: int, seeds: range) -> list[object]:
    hits: dict[str, list[bool]] = {band: [] for band in BANDS}
    scores = []
    for seed in seeds:
        system = system_of(name, seed)
        (y, u), (fresh, drive) = (system.simulate(n, snr=snr, seed=2 * seed + k) for k, n in enumerate([samples, 300]))
        network = jaxvbnet.infer(y, u, allowed_inputs=system.input_links, progress=False)
        scores.append(network.fitness(fresh, drive).mean())
        if np.isfinite(snr):
            add_links(hits, network, system)
            ahead = network.forecast(fresh[:-STEPS], drive[:-STEPS], future_u=drive[-STEPS:])
            hits["Forecast"] += within(ahead["lower"], fresh[-STEPS:], ahead["upper"])
    shares = [f"{100 * np.mean(covered):.0f}" if covered else "" for covered in hits.values()]
    return [name, samples, *shares, f"{np.median(scores):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=positive, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(markdown(["Setting", "N", *BANDS, "Median fitness"], []))
    for case in CASES:
        cells = row(*case, range(arguments.first_seed, arguments.first_seed + arguments.trials))
        print(markdown_row(cells), flush=True)


if __name__ == "__main__":
    main()
