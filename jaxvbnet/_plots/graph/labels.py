"""How large texts are, and where on its line each label goes. Lengths are in points."""

from collections.abc import Sequence

import numpy as np

from jaxvbnet._data.readers.quiet import silenced
from jaxvbnet._errors import extra
from jaxvbnet._plots.graph.graphviz import Layout, Pair, Points

_TRIED = np.linspace(0.14, 0.82, 18)  # along a line
_ALONE, _OPPOSED = 0.48, 0.3  # the best of these, without and with a line in the other direction
_SIDES = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
_HEAD = 3  # half the size of an arrowhead


def text_sizes(texts: Sequence[str], size: float) -> Points:
    measure = extra("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    font = extra("matplotlib.font_manager", "plot").FontProperties(size=size)
    with silenced("Glyph .* missing"):  # drawing warns of them
        widths = [measure(text.replace(r"\$", "$"), font, ismath=False)[0] for text in texts]
    return np.column_stack([widths, np.full(len(texts), size)])


def label_places(layout: Layout, pairs: Sequence[Pair], sizes: Points) -> Points:
    """Near the middle of its line, but off boxes, arrowheads and other labels, and if it can be, off other lines.

    A line that has no such place gets its label beside it.
    """
    if not pairs:
        return np.zeros((0, 2))
    lines = {pair: _along(route) for pair, route in layout.routes.items()}
    tips = np.array([line[max(len(line) - 3, 0)] for line in lines.values()])
    centres, halves = np.vstack([layout.centres, tips]), np.vstack([layout.sizes / 2, np.full_like(tips, _HEAD)])
    for pair, half in zip(pairs, sizes / 2 + 1, strict=True):
        on_line = lines[pair][np.round(_TRIED * (len(lines[pair]) - 1)).astype(int)]
        tried = (on_line + _SIDES[:, None] * (half + _HEAD + 1)).reshape(-1, 2)
        covered = np.clip(half + halves - np.abs(tried[:, None] - centres), 0, 2 * half).prod(axis=2).sum(axis=1)
        others = np.vstack([np.zeros((0, 2)), *(line for other, line in lines.items() if other != pair)])
        near = others[np.all((others > tried.min(axis=0) - half) & (others < tried.max(axis=0) + half), axis=1)]
        crosses = (np.abs(tried[:, None] - near) < half).all(axis=2).any(axis=1)
        off_middle = np.tile(np.abs(_TRIED - (_OPPOSED if pair[::-1] in lines else _ALONE)), len(_SIDES))
        best = np.lexsort([off_middle, crosses, _SIDES.any(axis=1).repeat(len(_TRIED)), covered])[0]
        centres, halves = np.vstack([centres, tried[best]]), np.vstack([halves, half])
    return centres[-len(pairs) :]


def _along(route: Points) -> Points:
    """At even distances."""
    distances = np.append(0, np.linalg.norm(np.diff(route, axis=0), axis=1).cumsum())
    wanted = np.linspace(0, distances[-1], 2 + int(distances[-1] / 2))
    return np.column_stack([np.interp(wanted, distances, coordinate) for coordinate in route.T])
