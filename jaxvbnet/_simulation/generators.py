"""Random stable systems: the paper's two kinds, one with slow links, and a gentler one for the demo."""

from collections.abc import Callable

import numpy as np

from jaxvbnet._errors import InputError, check_count
from jaxvbnet._simulation.draws import generator, signed_uniform
from jaxvbnet._simulation.state_space import Seed, StateSpace, spectral_radius

_DRAWS = 20_000


def random_network(
    nodes: int = 10, hidden: int = 5, *, inputs: int | None = None, density: float = 0.125, seed: Seed = 0
) -> StateSpace:
    """A sparse Gaussian `A`, drawn until it is stable and no state is isolated.

    Args:
        inputs: Input `k` enters node `k`. By default every node has one.
        density: The share of `A`'s entries that are drawn; a few fall on the same place.
    """
    b_u, rng = _wiring(nodes, hidden, nodes if inputs is None else inputs), np.random.default_rng(seed)
    if not 0 < density <= 1:
        raise InputError(f"density must be above 0 and at most 1, not {density!r}")
    states = len(b_u)

    def draw() -> np.ndarray | None:
        a, count = np.zeros((states, states)), round(density * states**2)
        a[tuple(rng.integers(states, size=(2, count)))] = rng.standard_normal(count)
        joined = (a != 0) & ~np.eye(states, dtype=bool)
        return a if (joined | joined.T).any(axis=0).all() else None

    return StateSpace(_first_stable(draw), nodes, b_u)


def ring_network(nodes: int = 10, hidden: int = 5, *, inputs: int = 1, seed: Seed = 0) -> StateSpace:
    """The nodes in a ring, `0 → 1 → … → 0`, with Gaussian gains and hidden states spread over its links."""
    b_u, rng = _wiring(nodes, hidden, inputs), np.random.default_rng(seed)

    def draw() -> np.ndarray:
        follows = np.resize(rng.permutation(nodes), hidden)
        around = np.argsort(np.r_[np.arange(nodes), follows], kind="stable")
        a = np.zeros((len(b_u), len(b_u)))
        a[around, np.roll(around, 1)] = rng.standard_normal(len(around))
        return a

    return StateSpace(_first_stable(draw), nodes, b_u)


def slow_network(nodes: int = 10, *, inputs: int | None = None, seed: Seed = 0) -> StateSpace:
    """A stable network whose links each pass through two slow hidden states, so their responses are late and long.

    There are three links for every two nodes. The hidden states have poles of 0.6 to 0.8, and the nodes of 0 to 0.3.
    The links' steady-state gains are of size 0.4 to 0.8; all are scaled down if feedback leaves a pole beyond 0.97.

    Args:
        nodes: At least 2.
        inputs: Input `k` enters node `k`. By default every node has one.
        seed: A whole number or a NumPy generator.

    Raises:
        InputError: If a size or the seed cannot be used.
    """
    check_count("nodes", nodes, least=2)
    rng, pairs = generator(seed), np.argwhere(~np.eye(nodes, dtype=bool))
    targets, sources = rng.permutation(pairs)[: 3 * nodes // 2].T
    b_u = _wiring(nodes, 2 * len(targets), nodes if inputs is None else inputs)
    first, second = np.arange(nodes, len(b_u)).reshape(2, -1)
    a = np.diag(np.r_[rng.uniform(0, 0.3, nodes), rng.uniform(0.6, 0.8, 2 * len(targets))])
    a[first, sources], a[second, first] = 1 - a[first, first], 1 - a[second, second]
    a[targets, second] = signed_uniform(rng, (0.4, 0.8), len(targets))
    while spectral_radius(a) > 0.97:
        a[targets, second] *= 0.9
    return StateSpace(a, nodes, b_u)


def relay_network(nodes: int, hidden: int, seed: Seed) -> StateSpace:
    """One direct link a node on average, and one more through each hidden state. No link is very weak."""
    rng, pairs = np.random.default_rng(seed), np.argwhere(~np.eye(nodes, dtype=bool))

    def draw() -> np.ndarray:
        a = np.diag(rng.uniform(0, 0.6, nodes + hidden))
        for number, (target, source) in enumerate(rng.permutation(pairs)[: hidden + nodes]):
            if number < hidden:
                relay = nodes + number
                a[relay, source], source = 1, relay
            a[target, source] = rng.choice([-1, 1]) * rng.uniform(0.1, 0.8)
        return a

    return StateSpace(_first_stable(draw, radius=0.95), nodes, _wiring(nodes, hidden, nodes))


def _wiring(nodes: int, hidden: int, inputs: int) -> np.ndarray:
    for name, count, least in [("nodes", nodes, 2), ("hidden", hidden, 0), ("inputs", inputs, 0)]:
        check_count(name, count, least)
    if inputs > nodes:
        raise InputError(f"each input enters a node of its own, but there are {inputs} inputs for {nodes} nodes")
    return np.eye(nodes + hidden, inputs)


def _first_stable(draw: Callable[[], np.ndarray | None], radius: float = 1) -> np.ndarray:
    for _ in range(_DRAWS):
        if (a := draw()) is not None and spectral_radius(a) < radius:
            return a
    raise InputError(f"no stable network without isolated states in {_DRAWS} draws; try a density near 2 / states")
