"""The network as nodes and arrows."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._errors import InputError, extra
from jaxvbnet._plots.layout import positions
from jaxvbnet._plots.style import NEGATIVE, NEUTRAL, PALE, POSITIVE, axes_or_new, label, true_links
from jaxvbnet._posterior.joint.pairs import shown_undirected

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NODES = 1000
_WITH_NAMES, _WITH_NUMBERS = 200, 25  # at most so many nodes, and links
_FALSE, _UNDIRECTED, _HIDDEN = "#ffd21f", "#009e73", "#cc79a7"
_NODE, _INPUT = {"boxstyle": "round", "fc": "white"}, {"boxstyle": "square", "fc": "#e4e4e4"}
_CAUSE = {"boxstyle": "round", "fc": "#f9eef4", "ec": _HIDDEN, "ls": "--"}

Look = dict[str, Any]
Arrow = tuple[tuple[int, int], Look, str]  # its source and target, its look and its text


def graph(network: Network, truth: ArrayLike | None = None, *, least: float = 0.5, ax: "Axes | None" = None) -> "Axes":
    """Arrows for positive links and bars for negative ones, the wider the more probable. Inputs are grey boxes.

    A pair of unknown direction is a green line without a head. Hidden causes are dashed boxes, with pink links.

    Args:
        network: A result.
        truth: Booleans [target, source]. False links are then highlighted, and missed ones dotted.
        least: Links that are not reported, but more probable than this, are dashed.
        ax: Where to draw.
    """
    names = network.nodes + network.inputs + posterior_of(network).causes
    if len(names) > MOST_NODES:
        raise InputError(f"a picture of {len(names)} nodes is not legible; use to_graphml and a tool for large graphs")
    if not isinstance(least, Real) or not 0 <= least <= 1:
        raise InputError(f"least must be a probability, not {least!r}")
    arrows, keys = _arrows(network, None if truth is None else true_links(network, truth), least)
    side = float(np.clip(1.3 * np.sqrt(len(names)), 5, 14))
    ax = axes_or_new(ax, side, side)
    places = positions(len(names), [pair for pair, _, _ in arrows])
    size = float(np.clip(8.5 * ax.bbox.width / ax.figure.dpi / np.sqrt(len(names)), 4, 10))
    boxes, kinds = [], [_NODE] * len(network.nodes) + [_INPUT] * len(network.inputs)
    for number, name in enumerate(names):
        box = {"ec": NEUTRAL} | (kinds[number] if number < len(kinds) else _CAUSE)
        text = label(name) if len(names) <= _WITH_NAMES else " "
        boxes.append(_text(ax, places[number], text, size=size, bbox=box, zorder=3).get_bbox_patch())
        _text(ax, places[number], text, size=size, bbox=box, zorder=6)  # arrows need a box before them, and one above
    for (source, target), look, text in arrows:
        ends = {"patchA": boxes[source], "patchB": boxes[target], "shrinkB": 3}
        shape = {"connectionstyle": "arc3,rad=0.12", "mutation_scale": 1.4 * size}
        thin = look | {"linewidth": look["linewidth"] * (1 if len(arrows) <= 2 * _WITH_NUMBERS else 0.5)}
        ax.annotate("", places[target], places[source], arrowprops=thin | ends | shape, zorder=4)
        if text and len(arrows) <= _WITH_NUMBERS:
            along = places[target] - places[source]
            middle = places[source] + 0.45 * along + 0.059 * np.array([along[1], -along[0]])
            box = {"fc": "white", "ec": "none", "pad": 0.6}
            _text(ax, middle, text, size=0.8 * size, color=look["color"], bbox=box, zorder=5)
    _legend(ax, keys)
    ax.set(xlim=(-1.2, 1.2), ylim=(-1.1, 1.1), aspect="equal")
    ax.set_axis_off()
    return ax


def _text(ax: "Axes", place: np.ndarray, text: str, **look: Any) -> Any:  # noqa: ANN401
    return ax.text(place[0], place[1], text, ha="center", va="center", **look)


def _arrows(network: Network, truth: np.ndarray | None, least: float) -> tuple[list[Arrow], dict[str, Look]]:
    """From the back to the front; and the legend's entries."""
    posterior = posterior_of(network)
    reported, nodes = posterior.adjacency(), len(network.nodes)
    probability = np.hstack([network.probability, network.input_probability])
    arrows: list[Arrow] = []
    keys: dict[str, Look] = {}

    def add(chosen: np.ndarray, key: str, look: Look) -> None:
        for target, source in np.argwhere(chosen).tolist():
            keys[key] = look
            arrows.append(((source, target), look, ""))

    if truth is not None:
        add(reported[:, :nodes] & ~truth, "false", {"color": _FALSE, "linewidth": 8, "arrowstyle": "-"})
        add(truth & ~reported[:, :nodes], "missed", {"color": "black", "linewidth": 1.5, "ls": ":", "arrowstyle": "->"})
    for link in network.hidden_causes().to_dict("records"):
        ends = len(posterior.channels) + posterior.causes.index(link["cause"]), posterior.places[link["node"]]
        keys["hidden cause"] = {"color": _HIDDEN, "linewidth": 1.2}
        arrows.append((ends, keys["hidden cause"] | {"arrowstyle": _head(link["sign"])}, ""))
    for pair in shown_undirected(posterior):
        first, second = posterior.places[pair["first"]], posterior.places[pair["second"]]
        keys["direction unknown"] = {"color": _UNDIRECTED, "linewidth": 2, "arrowstyle": "-"}
        arrows.append(((first, second), keys["direction unknown"], f"{pair['probability']:.2f}"))
        probability[first, second] = probability[second, first] = 0  # the line stands for both directions
    for target, source in np.argwhere(reported | (probability > least)).tolist():
        sign, chance = np.sign(posterior.peaks(target, np.array([source]))[0][0]), probability[target, source]
        key, colour = {1: ("positive", POSITIVE), -1: ("negative", NEGATIVE), 0: ("sign unknown", PALE)}[sign]
        look = {"color": colour, "arrowstyle": _head(sign)}
        keys[key] = look | {"linewidth": 2}
        if not reported[target, source]:
            keys["not reported"], look["ls"] = {"color": NEUTRAL, "linewidth": 1, "ls": "--"}, "--"
        arrows.append(((source, target), look | {"linewidth": 0.6 + 1.4 * chance**3}, f"{chance:.2f}"))
    return arrows, keys


def _head(sign: float) -> str:
    return "-[,widthB=0.3,lengthB=0" if sign < 0 else "-|>"


def _legend(ax: "Axes", keys: dict[str, Look]) -> None:
    line = extra("matplotlib.lines", "plot").Line2D
    handles = [
        line([], [], color=look["color"], linewidth=look["linewidth"], ls=look.get("ls", "-"), label=key)
        for key, look in sorted(keys.items(), key=lambda item: item[0] not in ("positive", "negative"))
    ]
    if handles:
        ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=9)
