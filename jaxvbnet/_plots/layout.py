"""Where the nodes of a graph go: linked ones near each other, and none on top of another."""

import numpy as np
from jaxtyping import Float
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from jaxvbnet._errors import extra

_ON_A_CIRCLE = 12
_SITES = 1.5  # for each node


def positions(count: int, pairs: list[tuple[int, int]]) -> Float[np.ndarray, "node 2"]:
    """Within the unit circle."""
    if count <= _ON_A_CIRCLE:
        angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    networkx = extra("networkx", "plot")
    graph = networkx.empty_graph(count)
    graph.add_edges_from(pairs)
    by_springs = networkx.spring_layout(graph, iterations=200 if count < 500 else 30, seed=0)
    wanted = np.array([by_springs[node] for node in range(count)])
    # Springs crowd the middle. Each node takes the nearest free site of a sunflower, whose sites are evenly spaced.
    wanted -= np.median(wanted, axis=0)
    radii = np.linalg.norm(wanted, axis=1)
    wanted *= (np.sqrt((radii.argsort().argsort() + 0.5) / count) / np.maximum(radii, 1e-9))[:, None]
    site = np.arange(int(_SITES * count)) + 0.5
    sites = np.sqrt(site / len(site)) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * site)
    places = np.column_stack([sites.real, sites.imag])
    return places[linear_sum_assignment(cdist(wanted, places, "sqeuclidean"))[1]]
