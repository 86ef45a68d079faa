"""Recordings that break the paper's assumptions, one at a time and together."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from jaxvbnet._errors import InputError, check_choice, check_count
from jaxvbnet._simulation.disturbances import cycles, sensor_noise, wandering_levels
from jaxvbnet._simulation.draws import generator, signed_uniform
from jaxvbnet._simulation.process import ContinuousProcess, DiscreteProcess, link_table
from jaxvbnet._simulation.recording import SimulatedRecording
from jaxvbnet._simulation.state_space import Seed

Process = DiscreteProcess | ContinuousProcess

_POLES, _CAUSE_POLES, _GAINS = (0.3, 0.8), (0.5, 0.9), (0.3, 0.7)
_CONTINUOUS_POLES = 0.3, 0.45  # time constants of 0.83 to 1.25 samples
_MEAN_STEP = 0.5  # between uneven times


@dataclass(frozen=True)
class Scenario:
    nodes: int = 10
    links: int = 15
    fast: int = 0  # links
    causes: tuple[int, ...] = ()  # how many nodes each reaches
    continuous: bool = False
    uneven: bool = False
    sensor_noise: bool = False
    cycles: bool = False
    wandering: bool = False


SCENARIOS = {
    "clean": Scenario(),
    "sensor": Scenario(sensor_noise=True),
    "hidden": Scenario(causes=(3, 3)),
    "weather": Scenario(causes=(10,)),
    "fast": Scenario(fast=5),
    "continuous": Scenario(continuous=True),
    "uneven": Scenario(continuous=True, uneven=True),
    "seasonal": Scenario(cycles=True, wandering=True),
    "everything": Scenario(fast=3, causes=(3,), sensor_noise=True, cycles=True),
    "large": Scenario(nodes=100, links=150, fast=30, causes=(100,), sensor_noise=True),
}


def imperfect_recording(
    kind: Literal[
        "clean", "sensor", "hidden", "weather", "fast", "continuous", "uneven", "seasonal", "everything", "large"
    ],
    samples: int = 1000,
    *,
    period: float = 24.0,
    seed: Seed = 0,
) -> SimulatedRecording:
    """A recording that breaks the paper's assumptions in a known way.

    The network is stable, may have feedback loops, and has ten nodes and 15 links. Each node has a white noise of its
    own and a pole of 0.3 to 0.8. Links have gains of size 0.3 to 0.7 and delays of 1 to 3 samples. A third of them
    pass through a hidden state, a low-pass filter with a pole of 0.3 to 0.8 and a steady-state gain of one.

    | Kind | What differs |
    |---|---|
    | `"clean"` | Nothing: the assumptions hold. |
    | `"sensor"` | White sensor noise, 3 to 10 dB below each channel. |
    | `"hidden"` | Two unmeasured autoregressive causes. Each reaches three nodes of its own, after 0 to 2 samples. |
    | `"weather"` | One such cause of all nodes. |
    | `"fast"` | Five links act within the sample. They form no loop. |
    | `"continuous"` | Continuous time without delays, sampled about once a time constant. |
    | `"uneven"` | The same system at random `times`, whose steps are exponential with a mean of 0.5. |
    | `"seasonal"` | Each channel has a cycle of three harmonics, 1 to 2 times its size, and a random walk in level. |
    | `"everything"` | Sensor noise, one hidden cause of three nodes, three fast links, and cycles. |
    | `"large"` | 100 nodes and 150 links, of which 30 are fast; sensor noise, and a cause of all nodes. |

    Args:
        kind: A row of the table.
        samples: The length of the recording; at least 2.
        period: Of the cycles, in samples: at least 2, and not necessarily whole. Kinds without cycles ignore it.
        seed: A whole number or a NumPy generator. One seed gives the same network at every length, and its "sensor"
            and "seasonal" recordings are its "clean" one with something added.

    Raises:
        InputError: If the kind is unknown, or the length, the period or the seed cannot be used.
    """
    check_choice("kind", kind, SCENARIOS)
    check_count("samples", samples, least=2)
    if not isinstance(period, Real) or not 2 <= period < np.inf:
        raise InputError(f"period must be a finite number of samples, at least 2, not {period!r}")
    scenario, rng, samples = SCENARIOS[kind], generator(seed), int(samples)
    process, nodes = imperfect_process(scenario, rng), scenario.nodes

    if scenario.uneven and isinstance(process, ContinuousProcess):
        times = np.cumsum(rng.exponential(_MEAN_STEP, samples))
        y = process.at(times, rng)[:, :nodes].copy()
    else:
        times, y = None, process.simulate(samples, rng)[:, :nodes].copy()
    scale = y.std(axis=0)
    if scenario.sensor_noise:
        y += scale * sensor_noise(samples, nodes, rng)
    if scenario.cycles:
        y += scale * cycles(samples, nodes, float(period), rng)
    if scenario.wandering:
        y += scale * wandering_levels(samples, nodes, rng)

    drives = np.zeros((nodes, len(process.poles)), bool)
    drives[process.links["target"], process.links["source"]] = True
    causes = drives[:, nodes:]
    return SimulatedRecording(y, drives[:, :nodes].copy(), causes @ causes.T & ~np.eye(nodes, dtype=bool), times)


def imperfect_process(scenario: Scenario, rng: np.random.Generator) -> Process:
    """Its variables are the nodes, then the hidden causes."""
    process = _network(scenario, rng)
    sources = scenario.nodes + np.repeat(np.arange(len(scenario.causes)), scenario.causes)
    count = len(sources)
    targets, gains = rng.permutation(scenario.nodes)[:count], signed_uniform(rng, _GAINS, count)
    return replace(
        process,
        poles=np.r_[process.poles, rng.uniform(*_CAUSE_POLES, len(scenario.causes))],
        links=np.concatenate([process.links, link_table(targets, sources, gains, rng.integers(3, size=count), 0)]),
    )


def _network(scenario: Scenario, rng: np.random.Generator) -> Process:
    """Links are added one by one, and redrawn if they upset stability: a large network drawn whole is never stable."""
    kind, poles = (ContinuousProcess, _CONTINUOUS_POLES) if scenario.continuous else (DiscreteProcess, _POLES)
    process: Process = kind(rng.uniform(*poles, scenario.nodes), link_table([], [], [], [], []))
    rank, taken = rng.permutation(scenario.nodes), np.eye(scenario.nodes, dtype=bool)
    while (number := len(process.links)) < scenario.links:
        target, source = rng.integers(scenario.nodes, size=2)
        fast, relayed = number < scenario.fast, number >= scenario.links - scenario.links // 3
        if taken[target, source] or (fast and rank[target] < rank[source]):
            continue
        delay = 0 if fast or scenario.continuous else rng.integers(1, 4)
        link = link_table(target, source, signed_uniform(rng, _GAINS, 1), delay, relayed * rng.uniform(*poles))
        if (grown := replace(process, links=np.concatenate([process.links, link]))).is_stable():
            process, taken[target, source] = grown, True
    return process
