"""Dates along an axis, with no more ticks than it has room for. This module needs matplotlib."""

from datetime import tzinfo
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

_LABEL = 4.5  # the room for one, such as "Jan-02" or "12:00", in the size of its print
_FEWEST_TICKS = 4, 2, 1  # ever coarser: years read better than every eighth month


class SpacedDates(AutoDateLocator):
    """It counts when the axes are drawn, since a figure's layout can still change their width."""

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        size = axis.get_major_ticks(1)[0].label1.get_size() * axis.figure.dpi / 72
        low, high = sorted(axis.get_view_interval())
        least = _LABEL * size / axis.axes.bbox.width * (high - low)
        choices, ticks = [], super().__call__
        for fewest in _FEWEST_TICKS:
            self.minticks = fewest
            choices.append([tick for tick in ticks() if low <= tick <= high])
        finest = choices[0]
        named = next((place for place, tick in enumerate(finest) if tick in choices[-1]), 0)  # such as a month's first
        choices += [finest[start % every :: every] for start in (named, 0) for every in range(2, len(finest))]
        spaced = (choice for choice in choices if all(later - earlier >= least for earlier, later in pairwise(choice)))
        return next((ticks for ticks in spaced if len(ticks) > 1), finest[:1])


def date_ticks(ax: Axes, zone: tzinfo | None) -> None:
    locator = SpacedDates(zone)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
