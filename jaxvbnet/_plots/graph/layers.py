"""Layers for a graph that is too large for Graphviz to rank: Sugiyama's steps, with links that stay straight."""

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._errors import extra
from jaxvbnet._plots.graph.graphviz import Pair

Layers = Int[np.ndarray, " box"]
Lengths = Float[np.ndarray, " box"]

_SWEEPS = 200


def capped_layers(pairs: list[Pair], widths: Lengths, room: float) -> Layers:
    """For links without a loop. Each box takes the first layer after its sources that has room, long paths first."""
    networkx, layers, filled = extra("networkx", "plot"), np.zeros(len(widths), int), np.zeros(len(widths))
    graph = networkx.DiGraph(pairs)
    graph.add_nodes_from(range(len(widths)))
    for boxes in reversed(list(networkx.topological_generations(graph.reverse()))):
        for box in boxes:
            first = max((layers[source] + 1 for source in graph.predecessors(box)), default=0)
            layers[box] = first + np.argmax(filled[first:] + widths[box] <= room)
            filled[layers[box]] += widths[box]
    return layers


def sideways(layers: Layers, pairs: list[Pair], widths: Lengths, room: float) -> Lengths:
    """Centres. Each layer is spread over the room, in the order of the mean place of each box and its neighbours."""
    boxes, neighbours = np.vstack([pairs, np.flip(pairs, axis=1)]).T
    slots, places = widths * room / np.bincount(layers, widths)[layers], np.linspace(0, room, len(layers))
    for _ in range(_SWEEPS):
        wanted = (places + np.bincount(boxes, places[neighbours])) / (1 + np.bincount(boxes))
        order = np.lexsort([wanted, layers])
        ends = slots[order].cumsum()[np.argsort(order)] - room * layers  # each layer's slots fill the room
        ranks = np.argsort(np.argsort(wanted, kind="stable")) / len(wanted)  # which place a box within its slot
        places = ends - widths / 2 - (slots - widths) * (1 - ranks)
    return places
