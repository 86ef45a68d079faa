"""Random state-space networks with hidden states."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

_BURN_IN = 200


@dataclass(frozen=True)
class System:
    """`x(t+1) = A x(t) + [I; 0] (u(t) + e(t))`, of which the first `nodes` states are measured."""

    a: Float[np.ndarray, "state state"]
    nodes: int

    @property
    def links(self) -> Bool[np.ndarray, "node node"]:
        """[target, source]: joined directly, or by a path on which all other states are hidden."""
        reach = self.a != 0
        for hidden in range(self.nodes, len(reach)):
            reach = reach | np.outer(reach[:, hidden], reach[hidden])
        return reach[: self.nodes, : self.nodes] & ~np.eye(self.nodes, dtype=bool)

    def simulate(
        self, rng: np.random.Generator, samples: int, noise_sd: float
    ) -> tuple[Float[np.ndarray, "sample node"], Float[np.ndarray, "sample node"]]:
        """The measured states, and the white inputs of variance one that drove them."""
        u, noise = rng.standard_normal((2, _BURN_IN + samples, self.nodes))
        state, y = np.zeros(len(self.a)), np.empty_like(u)
        for now, push in enumerate(u + noise_sd * noise):
            y[now] = state[: self.nodes]
            state = self.a @ state
            state[: self.nodes] += push
        return y[_BURN_IN:], u[_BURN_IN:]


def random_system(rng: np.random.Generator, nodes: int, hidden: int) -> System:
    """A stable network with one direct link a node on average; each hidden state relays one more."""
    pairs = np.argwhere(~np.eye(nodes, dtype=bool))
    while True:
        a = np.diag(rng.uniform(0, 0.6, nodes + hidden))
        for number, (target, source) in enumerate(rng.permutation(pairs)[: hidden + nodes]):
            if number < hidden:
                relay = nodes + number
                a[relay, source], source = 1, relay
            a[target, source] = rng.choice([-1, 1]) * rng.uniform(0.1, 0.8)
        if np.abs(np.linalg.eigvals(a)).max() < 0.95:
            return System(a, nodes)
