"""Pictures of why a node moved."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._data.frames import Data
from jaxvbnet._plots.effects.axes import modelled
from jaxvbnet._plots.style import NEGATIVE, NEUTRAL, PALE, POSITIVE, axes_or_new, label, time_axis
from jaxvbnet._results.durations import Clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = POSITIVE, NEGATIVE, "#009e73", "#e69f00", "#cc79a7", "#56b4e9"  # Okabe and Ito's
_MOST_RANKED, _MOST_BARS = 10, 80
_VISIBLE = 0.005  # of the largest cause


def root_causes(
    network: Network,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    ax: "Axes | None" = None,
    **options: Any,  # noqa: ANN401
) -> "Axes":
    """The ten shares of `Network.root_causes` that are largest in size, with their bands. The options are its own."""
    table = network.root_causes(node, y, u, **options)
    sizes = table[["share_lower", "share", "share_upper"]].abs().max(axis=1)
    table = table.loc[sizes[sizes >= _VISIBLE * sizes.max()].nlargest(_MOST_RANKED).index.sort_values()]
    ax, places = axes_or_new(ax, 6, 1.5 + 0.28 * len(table)), np.arange(len(table))
    ax.barh(places, 100 * table.share, color=np.where(table.share < 0, NEGATIVE, POSITIVE), height=0.65)
    ax.hlines(places, 100 * table.share_lower, 100 * table.share_upper, color="k", linewidth=1.2)
    ax.axvline(0, color=NEUTRAL, linewidth=0.8)
    ax.set_yticks(places, list(map(label, table.cause)))
    ax.set(xlabel=f"share (%), with a {100 * options.get('level', 0.9):g}% band")
    ax.set(title=f"why {label(node)} moved", ylim=(len(table) - 0.4, -0.6))
    return ax


def contributions(
    network: Network,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    ax: "Axes | None" = None,
    **options: Any,  # noqa: ANN401
) -> "Axes":
    """`Network.contributions` stacked under their sum: the six largest, and the others. The options are its own."""
    table = pd.DataFrame(network.contributions(node, y, u, **options)["estimate"])
    values, ax = table.to_numpy(), axes_or_new(ax, 8, 3.6)
    sizes, time = np.linalg.norm(values, axis=0), time_axis(ax, table.index, Clock.of(posterior_of(network)))
    largest = [place for place in np.argsort(-sizes)[: len(_COLOURS)] if sizes[place] > _VISIBLE * sizes.max()]
    parts = [
        (label(table.columns[column]), values[:, column], colour)
        for column, colour in zip(largest, _COLOURS, strict=False)
    ]
    if np.linalg.norm(others := np.delete(values, largest, axis=1).sum(axis=1)) > _VISIBLE * sizes.max():
        parts.append(("others", others, PALE))

    above, below = np.zeros((2, len(values)))
    gaps = pd.Series(time[1:] - time[:-1])
    width = 0.8 * gaps.min() if len(gaps) else 0.8
    as_bars = gaps.empty or (len(values) <= _MOST_BARS and gaps.min() > gaps.median() / 2)  # or they would be too thin
    for name, part, colour in parts:
        base = np.where(part < 0, below, above)
        if as_bars:
            ax.bar(time, part, width, base, color=colour, label=name)
        else:
            ax.fill_between(time, above, above + part.clip(min=0), color=colour, lw=0, label=name)
            ax.fill_between(time, below, below + part.clip(max=0), color=colour, lw=0)
        above, below = above + part.clip(min=0), below + part.clip(max=0)
    ax.plot(time, values.sum(axis=1), color="k", linewidth=1.2, marker="." * (len(values) <= _MOST_BARS), label="sum")
    ax.axhline(0, color=NEUTRAL, linewidth=0.8)
    ax.use_sticky_edges = False
    summed = network.settings["detrend"] == "difference"
    ax.set_ylabel(f"{modelled(network, node)},\n{'change beyond the usual' if summed else 'less its usual level'}")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax
