"""The choice of a layout: one that shows the flow, and lets the print be large. Lengths are in points."""

import numpy as np
from jaxtyping import Float

from jaxvbnet._errors import extra
from jaxvbnet._plots.graph.graphviz import ARROW, GAP, Layout, Pair, Points, Size, in_layers, pinned
from jaxvbnet._plots.graph.layers import capped_layers, sideways

_BENT = 300  # at most so many links find their way between the boxes; more take long, and leave those no room
_FEW = 12  # so many boxes can afford wide gaps
# A layout that is harder to read must make up for it by larger print.
_RIGHTWARDS, _DOWNWARDS, _SQUEEZED, _FOLDED = 1, 0.85, 0.78, 0.45
_STAGGER = 0.382  # of a box from layer to layer, or links would hide behind a column of boxes
_SLANT = 3  # from layer to layer of a folded graph, whose links then all run to the right


def flowing(sizes: Points, pairs: list[Pair], label: Size, room: Size) -> Layout:
    """In layers, to the right or downwards, whichever suits the room. Boxes without a link go in rows underneath.

    Args:
        sizes: Of the boxes.
        pairs: The links. Of a loop, the one that comes last runs against the flow.
        label: The size of the largest label on a link.
        room: What the picture has.
    """
    linked, ends = np.unique(np.array(pairs, int), return_inverse=True)
    new_pairs = [(source, target) for source, target in ends.reshape(-1, 2).tolist()]
    centres, routes, corners = np.zeros_like(sizes), {}, np.zeros((2, 2))
    if pairs:
        part = _of_linked(sizes[linked], new_pairs, label, room)
        centres[linked], corners = part.centres, part.corners
        routes = {pair: part.routes[renumbered] for pair, renumbered in zip(pairs, new_pairs, strict=True)}
    if (alone := np.setdiff1d(np.arange(len(sizes)), linked)).size:
        centres[alone] = _in_rows(sizes[alone], corners, room)
    return Layout(centres, sizes, routes)


def _of_linked(sizes: Points, pairs: list[Pair], label: Size, room: Size) -> Layout:
    against, beside = _closing_loops(pairs), ARROW if len(sizes) <= _FEW else GAP
    if len(pairs) > _BENT:
        return _with_straight_links(sizes, pairs, against, room)
    stacked = 1 + any(pair[::-1] in pairs for pair in against)  # the labels of a link and of its opposite
    gaps = np.array([[ARROW + label[0], beside], [beside, ARROW + stacked * label[1]]])

    def merit(weight: float, layout: Layout) -> float:
        return weight * min(layout.zoom(room), 1)

    ways = [(_RIGHTWARDS, 0, None), (_DOWNWARDS, 1, None), (_SQUEEZED, 1, room)]
    choices = [(weight, in_layers(sizes, pairs, axis, gaps[axis], against, within)) for weight, axis, within in ways]
    best = int(np.argmax([merit(*choice) for choice in choices]))
    (_, axis, within), tight = ways[best], choices[best][1]
    if (folded := _folded(choices[1][1], pairs, room)) and merit(_FOLDED, folded) > merit(*choices[best]):
        return folded
    spare = np.clip(room / merit(1, tight) / tight.extent - 1, 0, 1)  # room that the print cannot use
    wider = gaps[axis] + np.minimum(spare * (gaps[axis] + sizes.mean(axis=0)), ARROW)
    spread = in_layers(sizes, pairs, axis, wider, against, within)
    return spread if merit(1, spread) > 0.97 * merit(1, tight) else tight


def _folded(tall: Layout, pairs: list[Pair], room: Size) -> Layout | None:
    """A long chain in columns, like text. None if it is not long, or if many links would cross between columns."""
    (width, height), depths = tall.extent + 2 * ARROW, tall.centres[:, 1].max() - tall.centres[:, 1]
    count = round(np.sqrt(height / width * room[0] / room[1]))
    levels, layers = np.unique(depths.round(), return_inverse=True)
    columns, rows = np.divmod(layers, -(-len(levels) // max(count, 1)))
    if count < 2 or sum(columns[source] != columns[target] for source, target in pairs) > 2 * count:
        return None
    x = tall.centres[:, 0] + width * columns + _SLANT * layers
    return pinned(tall.sizes, pairs, np.column_stack([x, levels[layers - rows] - depths]))


def _with_straight_links(sizes: Points, pairs: list[Pair], against: frozenset[Pair], room: Size) -> Layout:
    """Downwards, in layers that fill the room."""
    (widths, heights), shape = (sizes + ARROW).T, room[0] / room[1]
    width = max(np.sqrt(widths.sum() * heights.mean() * shape), widths.max())
    layers = capped_layers([pair for pair in pairs if pair not in against], widths, width)
    thickness = np.array([heights[layers == layer].max() for layer in range(layers.max() + 1)])
    y = (thickness / 2 - thickness.cumsum())[layers]
    narrow = sideways(layers, pairs, widths, np.bincount(layers, widths).max())
    if folded := _folded(Layout(np.column_stack([narrow, y]), sizes, {}), pairs, room):
        return folded
    x = sideways(layers, pairs, widths, max(width, thickness.sum() * shape))
    return pinned(sizes, pairs, np.column_stack([x + widths.mean() * (_STAGGER * layers % 1), y]))


def _in_rows(sizes: Points, above: Float[np.ndarray, "2 2"], room: Size) -> Points:
    """Centred under what has these corners, in rows that are as wide as that or as suits the room."""
    cell, (width, height) = sizes.max(axis=0) + GAP, np.ptp(above, axis=0)
    width = max(width, np.sqrt((width * height + len(sizes) * cell.prod()) * room[0] / room[1]))
    columns = int(np.clip(width // cell[0], 1, len(sizes)))
    rows, places = np.divmod(np.arange(len(sizes)), columns)
    return np.array([above[:, 0].mean(), above[0, 1] - GAP]) + cell * np.c_[places - (columns - 1) / 2, -0.5 - rows]


def _closing_loops(pairs: list[Pair]) -> frozenset[Pair]:
    """Without these links there is no loop, and each of them would close one."""
    networkx = extra("networkx", "plot")
    kept, against = networkx.DiGraph(), set()
    for source, target in pairs:
        kept.add_nodes_from((source, target))
        if networkx.has_path(kept, target, source):
            against.add((source, target))
        else:
            kept.add_edge(source, target)
    return frozenset(against)
