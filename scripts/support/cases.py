"""The simulated cases of the benchmarks, all from `jaxvbnet.simulation`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxvbnet.simulation import Setting, random_network, ring_network, slow_network, sparse_recording

PAPER = [
    Setting("noiseless", random_network, [45, 65, 85], snr=np.inf, known_wiring=True),
    Setting("10db", random_network, [100, 200, 300], snr=10, known_wiring=True),
    Setting("no-input", partial(random_network, inputs=0), [300, 500, 1000], snr=0),
    Setting("ring", ring_network, [100, 200, 300, 400], snr=10),
]
SLOW = Setting("slow", slow_network, 400, snr=10, known_wiring=True)

PAPER_CELLS = [(setting.name, int(samples)) for setting in PAPER for samples in np.ravel(setting.samples)]
SLOW_CELLS = [(SLOW.name, int(samples)) for samples in np.ravel(SLOW.samples)]
TIMED_SAMPLES = {"10db": 200, "no-input": 500, "ring": 300}


class Case(NamedTuple):
    y: np.ndarray
    u: np.ndarray | None
    allowed_inputs: np.ndarray | None
    truth: np.ndarray


def small_case(name: str, samples: int, seed: int) -> Case:
    """Ten nodes, in one of the paper's settings or in the slow one."""
    setting, rng = {cell.name: cell for cell in [*PAPER, SLOW]}[name], np.random.default_rng(seed)
    system = setting.network(seed=rng) if callable(setting.network) else setting.network
    y, u = system.simulate(samples, snr=setting.snr, seed=rng)
    return Case(y, u if u.size else None, system.input_links if setting.known_wiring else None, system.links)


def large_case(nodes: int, samples: int, seed: int) -> Case:
    recording = sparse_recording(nodes, samples, seed=seed)
    return Case(recording.y, None, None, recording.links)
