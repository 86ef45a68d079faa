"""Boxes and lines from Graphviz. It is given sizes and numbers, and never a name. Lengths are in points."""

import threading
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxvbnet._errors import extra

Pair = tuple[int, int]
Points = Float[np.ndarray, "_point 2"]
Size = Float[np.ndarray, " 2"]

ARROW, GAP = 24, 9  # the least room for an arrow, and between two boxes
_INCH = 72
_AROUND_BOXES = 120  # at most so many links bend around boxes that are not in layers; more take long
_PACKED = {"pack": GAP, "packmode": "node"}  # parts that are not linked to each other
_ALONG = np.linspace(0, 1, 17)[1:, None]
_BEZIER = np.array([1, 3, 3, 1]) * _ALONG ** np.arange(4) * (1 - _ALONG) ** np.arange(3, -1, -1)
_LOCK = threading.Lock()  # Graphviz has global state


@dataclass(frozen=True, eq=False)
class Layout:
    centres: Points
    sizes: Points
    routes: dict[Pair, Points]  # from the edge of one box to that of the other

    @property
    def corners(self) -> Float[np.ndarray, "2 2"]:
        points = np.vstack([self.centres - self.sizes / 2, self.centres + self.sizes / 2, *self.routes.values()])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def extent(self) -> Size:
        return np.ptp(self.corners, axis=0)

    def zoom(self, room: Size) -> float:
        """The factor at which it fits."""
        return float(np.min(room / self.extent))


def in_layers(
    sizes: Points, pairs: list[Pair], axis: int, gaps: Size, against: Collection[Pair], within: Size | None
) -> Layout:
    """To the right along axis 0, or downwards. The links `against` run back. Lines bend to get `within` a size."""
    options = {"rankdir": ("LR", "TB")[axis], "ranksep": gaps[axis] / _INCH, "nodesep": gaps[1 - axis] / _INCH}
    options |= _PACKED if within is None else {"ratio": "compress", "size": "{:f},{:f}".format(*within / _INCH)}
    links = {pair: {"dir": "back" if pair in against else "forward"} for pair in pairs}
    return _run("dot", sizes, links, options | {"nslimit": 20})


def pinned(sizes: Points, pairs: list[Pair], centres: Points) -> Layout:
    """At these centres, except that boxes which would cover each other move apart by as little as they can."""
    options = {"overlap": "vpsc", "sep": f"+{GAP}", "esep": "+3", "notranslate": True}
    options["splines"] = "true" if len(pairs) <= _AROUND_BOXES else "line"
    return _run("nop", sizes, {pair: {} for pair in pairs}, options, centres)


def _run(
    program: str,
    sizes: Points,
    links: dict[Pair, dict[str, Any]],
    options: dict[str, Any],
    centres: Points | None = None,
) -> Layout:
    ends = [pair[::-1] if attributes.get("dir") == "back" else pair for pair, attributes in links.items()]
    with _LOCK:
        graph = extra("pygraphviz", "plot").AGraph(directed=True, strict=False, **options)
        graph.node_attr.update(label="", shape="box", fixedsize=True)
        graph.edge_attr.update(arrowsize=0.6)
        for number, (width, height) in enumerate(sizes / _INCH):
            place = {} if centres is None else {"pos": "{:f},{:f}".format(*centres[number])}
            graph.add_node(number, width=width, height=height, **place)
        for key, attributes in enumerate(links.values()):
            graph.add_edge(*ends[key], key=str(key), **attributes)
        graph.layout(program)
        found = np.array([_point(graph.get_node(number).attr["pos"]) for number in range(len(sizes))])
        lines = [graph.get_edge(*pair, key=str(key)).attr["pos"] for key, pair in enumerate(ends)]
        graph.close()
    routes = {pair: _route(line) if line else found[list(pair)] for pair, line in zip(links, lines, strict=True)}
    return Layout(found, sizes, routes)


def _route(text: str) -> Points:
    """From cubic Bézier curves, after the tip of the arrow: "e,x,y" if that is at their end, and "s,x,y" if not."""
    tips = [word for word in text.split() if word[0] in "es"]
    controls = np.array([_point(word) for word in text.split()[len(tips) :]])
    if tips and tips[0][0] == "s":
        controls = controls[::-1]
    curves = [_BEZIER @ controls[start : start + 4] for start in range(0, len(controls) - 3, 3)]
    return np.vstack([controls[:1], *curves, *(_point(tip[2:]) for tip in tips)])


def _point(text: str) -> list[float]:
    return list(map(float, text.split(",")))
