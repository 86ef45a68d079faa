"""Every pair's probability."""

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.special import expit

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._errors import extra
from jaxvbnet._plots.style import NEGATIVE, NEUTRAL, axes_or_new, label, true_links
from jaxvbnet._results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITH_NUMBERS = 12  # channels
_LETTER = 0.06  # inches
_MOST_CELLS = 500  # along a side; beyond, a cell shows the most probable of its pairs


def probabilities(network: Network, truth: ArrayLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Targets in rows, sources and inputs in columns. Pairs that cannot be linked are grey, and true ones ringed."""
    names, nodes = network.nodes + network.inputs, len(network.nodes)
    links = None if truth is None else true_links(network, truth)
    texts = list(map(label, names))
    margin = _LETTER * max(map(len, texts))  # that the names take from the axes
    side = float(np.clip(0.13 * len(names) + margin, 4.5, 11))
    ax = axes_or_new(ax, side + 1, side)
    cells = _cells(posterior_of(network))
    colours = extra("matplotlib", "plot").colormaps["Blues"].with_extremes(bad="#dddddd")
    extent = -0.5, len(names) - 0.5, nodes - 0.5, -0.5
    image = ax.imshow(cells, colours, vmin=0, vmax=1, interpolation="nearest", extent=extent)
    ax.figure.colorbar(image, ax=ax, label="probability", shrink=0.6)

    width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    cell = 72 * max(1 - margin / max(width, height) / 2, 0.5) * min(width / len(names), height / nodes)  # in points
    every, size = 1 if cell >= 5 else math.ceil(9 / cell), float(np.clip(0.9 * cell, 5, 10))
    ax.set_xticks(range(0, len(names), every), texts[::every], rotation=90, size=size)
    ax.set_yticks(range(0, nodes, every), texts[:nodes:every], size=size)
    ax.set(xlabel="source", ylabel="target")
    if network.inputs:
        ax.axvline(nodes - 0.5, color=NEUTRAL, linewidth=1)
    for target, source in np.argwhere(cells >= 0.005) if len(names) <= _WITH_NUMBERS else ():
        chance = cells[target, source]
        ax.text(source, target, f"{chance:.2f}", size=7, ha="center", va="center", color="w" if chance > 0.6 else "k")
    if links is not None:
        targets, sources = np.nonzero(links)
        ax.scatter(sources, targets, cell**2, "none", edgecolors=NEGATIVE, linewidths=min(1.5, cell / 8))
        ax.set_title("true links are ringed", size=9, loc="right", color=NEGATIVE)
    return ax


def _cells(posterior: Posterior) -> Float[np.ndarray, "row column"]:
    """NaN where no link is possible. One row of all pairs exists at a time."""
    size = math.ceil(len(posterior.channels) / _MOST_CELLS)
    starts = np.arange(0, len(posterior.channels), size)
    cells = np.full((math.ceil(len(posterior.nodes) / size), len(starts)), -np.inf)
    for target, fit in enumerate(posterior.fits):
        np.fmax(
            cells[target // size], np.fmax.reduceat(fit.odds.row(posterior.varies), starts), out=cells[target // size]
        )
    return np.where(cells == -np.inf, np.nan, expit(cells))
