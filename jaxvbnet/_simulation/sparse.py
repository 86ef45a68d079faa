"""Recordings of large sparse networks."""

import numpy as np

from jaxvbnet._errors import check_count
from jaxvbnet._simulation.draws import generator, signed_uniform
from jaxvbnet._simulation.process import DiscreteProcess, link_table
from jaxvbnet._simulation.recording import SimulatedRecording
from jaxvbnet._simulation.state_space import Seed

_OWN_POLES, _HIDDEN_POLES, _GAINS = (0.1, 0.5), (0.2, 0.5), (0.25, 0.5)


def sparse_recording(nodes: int, samples: int = 1000, *, seed: Seed = 0) -> SimulatedRecording:
    """A recording of a stable network of any size, in which each node has two parents and a noise of its own.

    Own poles are 0.1 to 0.5, and links have gains of size 0.25 to 0.5. Three quarters of the links act after one
    sample. The others pass through a hidden state with a pole of 0.2 to 0.5, and begin to act after two. No pair is
    confounded. Time and memory grow as nodes × samples, apart from a byte for each pair in the matrices of the result.

    Args:
        nodes: At least 3.
        samples: The length of the recording.
        seed: A whole number or a NumPy generator. One seed gives the same network at every length.

    Raises:
        InputError: If a size or the seed cannot be used.
    """
    check_count("nodes", nodes, least=3)
    check_count("samples", samples, least=1)
    rng = generator(seed)
    process = sparse_process(int(nodes), rng)
    links = np.zeros((nodes, nodes), bool)
    links[process.links["target"], process.links["source"]] = True
    return SimulatedRecording(process.simulate(int(samples), rng), links, np.zeros((nodes, nodes), bool))


def sparse_process(nodes: int, rng: np.random.Generator) -> DiscreteProcess:
    """At these gains most draws are stable, whatever the size."""
    count, targets = 2 * nodes, np.tile(np.arange(nodes), 2)
    while True:
        first, second = rng.integers(1, nodes, nodes), rng.integers(1, nodes - 1, nodes)
        sources = (targets + np.r_[first, second + (second >= first)]) % nodes
        relayed = rng.permutation(count) < count // 4
        gains, poles = signed_uniform(rng, _GAINS, count), relayed * rng.uniform(*_HIDDEN_POLES, count)
        links = link_table(targets, sources, gains, 1 + relayed, poles)
        if (process := DiscreteProcess(rng.uniform(*_OWN_POLES, nodes), links)).is_stable():
            return process
