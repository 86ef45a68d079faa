"""Drawing the graph. Sizes are in points of the layout, which is then zoomed as a whole to fit the axes."""

from collections import Counter
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._errors import InputError, extra
from jaxvbnet._plots.graph.arrows import HIDDEN, KEYS, Arrow, arrows_of, labelled
from jaxvbnet._plots.graph.graphviz import Layout, Pair, Points, Size, pinned
from jaxvbnet._plots.graph.labels import label_places, text_sizes
from jaxvbnet._plots.graph.layout import flowing
from jaxvbnet._plots.graph.positions import Positions, completed, given_places
from jaxvbnet._plots.style import NEUTRAL, PALE, axes_or_new, label, true_links
from jaxvbnet._results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxvbnet._plots.graph.zoom import Zoom

MOST_NODES = 1000
_WITH_NAMES, _HUBS = 200, 10  # up to so many nodes all have names, and beyond, those with the most links
_NAME, _LABEL, _LEGEND = 10, 8, 9  # sizes of print
_PAD, _CLEAR, _DOT, _MARGIN = 0.35, 3, 9, 6  # around a name, in its size; around its box; a node without a name
_MOST_ZOOM = 1.15
_PAGE = np.array([7.0, 8.0])  # inches; a layout is chosen to suit these
_SMALLEST, _LARGEST, _LARGEST_UNNAMED = np.array([4.0, 1.2]), 18, 12  # a new figure, in inches
_NODE, _INPUT = {"boxstyle": f"round,pad={_PAD}", "fc": "white"}, {"boxstyle": f"square,pad={_PAD}", "fc": "#e4e4e4"}
_CAUSE = _NODE | {"fc": "#f9eef4", "ec": HIDDEN, "ls": "--"}


def graph(
    network: Network,
    truth: ArrayLike | None = None,
    *,
    least: float = 0.5,
    positions: Positions | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Arrows for positive links and bars for negative ones, with their delays. Inputs are grey boxes.

    Links run to the right or downwards, as far as loops allow. A pair of unknown direction is a green line without a
    head. Hidden causes are dashed boxes, with pink links.

    Args:
        network: A result.
        truth: Booleans [target, source]. False links are then highlighted, and missed ones dotted.
        least: Links that are not reported, but more probable than this, are dashed.
        positions: Each node's `(x, y)` by its name, as a dict or a DataFrame. These are the coordinates of the axes,
            which may already hold a map. Inputs and hidden causes without a position go near their targets.
        ax: Where to draw. The print shrinks until all names fit. By default a figure is made to suit the graph.
    """
    picture = Picture(posterior_of(network), None if truth is None else true_links(network, truth), least, positions)
    width, height = picture.arrange(ax)
    return picture.draw(axes_or_new(ax, width, height))


class Picture:
    """Arranged first, since a new figure takes its size from the layout, and then drawn."""

    names: dict[int, str]  # of the nodes that show theirs
    boxes: list[dict[str, Any]]
    places: Points | None  # that the user gave
    arrows: list[Arrow]
    marked: list[Arrow]  # those with a label
    note: str
    label_sizes: Points
    label_places: Points
    layout: Layout
    origin: Size  # these two lead from the layout to the coordinates of the data
    unit: Size

    def __init__(
        self, posterior: Posterior, truth: np.ndarray | None, least: float, positions: Positions | None
    ) -> None:
        names = posterior.channels + posterior.causes
        if len(names) > MOST_NODES:
            raise InputError(
                f"a picture of {len(names)} nodes is not legible; use to_graphml and a tool for large graphs"
            )
        if not isinstance(least, Real) or not 0 <= least <= 1:
            raise InputError(f"least must be a probability, not {least!r}")
        self.places = None if positions is None else given_places(posterior, positions)
        self.boxes = [_NODE] * len(posterior.nodes) + [_INPUT] * len(posterior.inputs)
        self.boxes += [_CAUSE] * len(posterior.causes)
        self.arrows, self.note = labelled(arrows_of(posterior, truth, least))
        self.names = {number: label(name) for number, name in enumerate(names)}
        if len(names) > _WITH_NAMES:
            degrees = Counter(end for arrow in self.arrows for end in arrow.ends)
            self.names = {number: self.names[number] for number, _ in degrees.most_common(_HUBS)}
            self.note = "; ".join(filter(None, [self.note, "the nodes with the most links are named"]))
        self.marked = [arrow for arrow in self.arrows if arrow.text]
        self.label_sizes = text_sizes([arrow.text for arrow in self.marked], _LABEL)
        self.origin, self.unit = np.zeros(2), np.ones(2)

    def arrange(self, ax: "Axes | None" = None) -> Size:
        """For these axes, or for a figure of the size in inches that is returned."""
        room = 72 * _PAGE if ax is None else _room(ax)
        sizes = np.full((len(self.boxes), 2), float(_DOT))
        sizes[list(self.names)] = text_sizes(list(self.names.values()), _NAME) + 2 * (_PAD * _NAME + _CLEAR)
        pairs = list(dict.fromkeys(arrow.ends for arrow in self.arrows))
        if self.places is None:
            self.layout = flowing(sizes, pairs, self.label_sizes.max(axis=0, initial=0), room)
        else:
            self.layout = self._on_the_map(self.places, sizes, pairs, room, ax)
        self.label_places = label_places(self.layout, [arrow.ends for arrow in self.marked], self.label_sizes)
        inches = np.ptp(self._corners(), axis=0) / 72
        largest = _LARGEST if len(sizes) <= _WITH_NAMES else _LARGEST_UNNAMED
        return np.maximum(inches * min(1, largest / inches.max()), _SMALLEST) + np.array([0.1, 0.6])

    def _on_the_map(self, places: Points, sizes: Points, pairs: list[Pair], room: Size, ax: "Axes | None") -> Layout:
        """At the scale at which the places fill the room, or a larger one if the boxes would crowd it."""
        shown, aspect = places, np.ones(2)
        if ax is not None and ax.has_data():
            shown, aspect[1] = np.vstack([places, ax.viewLim.get_points()]), _aspect(ax)
        self.origin = np.nanmin(shown, axis=0)
        span = (np.nanmax(shown, axis=0) - self.origin) * aspect
        room = np.maximum(room - sizes.max(axis=0), room / 2)
        if ax is None:
            room = room * np.clip(np.sqrt(len(sizes)) / 5, 0.6, 1.3)
        crowding = np.sqrt((sizes + _NAME).prod(axis=1).sum() / room.prod()) * 2
        self.unit = (np.max(span / room) / max(crowding, 1) or 1) / aspect
        return pinned(sizes, pairs, completed((places - self.origin) / self.unit, pairs, 5 * _NAME))

    def draw(self, ax: "Axes") -> "Axes":
        from jaxvbnet._plots.graph.zoom import Zoom

        self._frame(ax)
        zoom = Zoom(self.unit)
        ax.add_artist(zoom)
        for arrow in reversed(self.arrows):
            self._draw_arrow(ax, zoom, arrow)
        for arrow, place in zip(self.marked, self.label_places, strict=True):
            box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none"}
            self._draw_text(
                ax,
                zoom,
                place,
                arrow.text,
                _LABEL,
                box,
                color=NEUTRAL if arrow.look.colour == PALE else arrow.look.colour,
            )
        for number, box in enumerate(self.boxes):
            self._draw_node(ax, zoom, number, {"ec": NEUTRAL} | box)
        _legend(ax, self.arrows, self.note)
        ax.apply_aspect()
        zoom.apply(ax.figure.dpi / 72)
        return ax

    def _corners(self) -> Points:
        half = self.label_sizes / 2
        points = np.vstack([self.layout.corners, self.label_places - half, self.label_places + half])
        return np.array([points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN])

    def _in_data(self, points: Points) -> Points:
        return self.origin + points * self.unit

    def _frame(self, ax: "Axes") -> None:
        """A map stays in view, and keeps its axes."""
        corners = self._corners()
        if self.places is not None and ax.has_data():
            ends = np.vstack([self._in_data(corners), ax.viewLim.get_points()])
            low, high = ends.min(axis=0), ends.max(axis=0)
            ax.set_aspect(_aspect(ax))
        else:
            half = np.maximum(np.ptp(corners, axis=0) / 2, _room(ax) / 2 / _MOST_ZOOM)
            low, high = self._in_data(corners.mean(axis=0) + np.array([-half, half]))
            ax.set_aspect("equal")
            ax.set_axis_off()
        ax.set_xbound(low[0], high[0])
        ax.set_ybound(low[1], high[1])
        ax.set_autoscale_on(False)

    def _draw_arrow(self, ax: "Axes", zoom: "Zoom", arrow: Arrow) -> None:
        path = extra("matplotlib.path", "plot").Path(self._in_data(self.layout.routes[arrow.ends]))
        colour, width, head, dashes = arrow.look
        patch = extra("matplotlib.patches", "plot").FancyArrowPatch(
            path=path, arrowstyle=head, color=colour, linestyle=dashes, zorder=3, in_layout=False
        )
        ax.add_artist(patch)
        zoom.scale(patch.set_linewidth, width)
        zoom.scale(patch.set_mutation_scale, 12)

    def _draw_node(self, ax: "Axes", zoom: "Zoom", number: int, box: dict[str, Any]) -> None:
        centre = self.layout.centres[number]
        if number not in self.names:
            look = {"mfc": box["fc"], "mec": box["ec"], "zorder": 4}
            (dot,) = ax.plot(*self._in_data(centre), "s" if box["fc"] == _INPUT["fc"] else "o", **look)
            zoom.scale(dot.set_markersize, _DOT)
            zoom.scale(dot.set_markeredgewidth, 1.2)
            return
        self._draw_text(ax, zoom, centre, self.names[number], _NAME, box)
        if self.places is not None and np.any(np.abs((self.places[number] - self.origin) / self.unit - centre) > _NAME):
            ends = np.array([self.places[number], self._in_data(centre)])  # a box that had to move points to its place
            (line,) = ax.plot(*ends.T, "o-", markevery=[0], color=NEUTRAL, zorder=2.5)
            zoom.scale(line.set_linewidth, 0.5)
            zoom.scale(line.set_markersize, 2.5)

    def _draw_text(
        self, ax: "Axes", zoom: "Zoom", place: Size, words: str, size: float, box: dict[str, Any], color: str = "black"
    ) -> None:
        x, y = self._in_data(place)
        look: dict[str, Any] = {"ha": "center", "va": "center", "color": color, "zorder": 4, "in_layout": False}
        text: Any = ax.text(x, y, words, bbox=box, **look)
        zoom.scale(text.set_fontsize, size)
        zoom.scale(text.get_bbox_patch().set_linewidth, 0.8)


def _room(ax: "Axes") -> Size:
    """In points, before an aspect narrows the axes."""
    return np.array(ax.get_position(original=True).size) * ax.figure.bbox.size * 72 / ax.figure.dpi


def _aspect(ax: "Axes") -> float:
    return 1 if (aspect := ax.get_aspect()) == "auto" else float(aspect)


def _legend(ax: "Axes", arrows: list[Arrow], note: str) -> None:
    line, used = extra("matplotlib.lines", "plot").Line2D, {key for arrow in arrows for key in arrow.keys}
    handles = [
        line([], [], color=look.colour, linewidth=look.width, linestyle=look.dashes, label=key)
        for key, look in KEYS.items()
        if key in used
    ]
    if not handles:
        return
    size = float(np.clip(_room(ax)[0] / 25, 6, _LEGEND))  # smaller in narrow axes
    widths = np.sort(text_sizes(sorted(used), size)[:, 0])[::-1] + 3.6 * size
    columns, below = max(np.sum(widths.cumsum() < 1.1 * _room(ax)[0]), 1), -0.08 * ax.axison
    look: dict[str, Any] = {"frameon": False, "fontsize": size, "title_fontsize": size, "borderaxespad": 0}
    look |= {"handlelength": 1.8, "columnspacing": 1.2, "handletextpad": 0.6}
    legend = ax.legend(
        handles=handles, title=note, loc="upper center", bbox_to_anchor=(0.5, below), ncols=columns, **look
    )
    legend.get_title().set_color(NEUTRAL)
