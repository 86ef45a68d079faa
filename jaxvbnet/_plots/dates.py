"""Dates along an axis, with no more ticks than it has room for. This module needs matplotlib."""

from datetime import tzinfo
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

_LABEL = 4.5  # the room for one, such as "Jan-02" or "12:00", in the size of its print


class SpacedDates(AutoDateLocator):
    """It counts when the axes are drawn, since a figure's layout can still change their width."""

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        size = axis.get_major_ticks(1)[0].label1.get_size() * axis.figure.dpi / 72
        low, high = sorted(axis.get_view_interval())
        least = _LABEL * size / axis.axes.bbox.width * (high - low)
        ticks = [tick for tick in super().__call__() if low <= tick <= high]
        for every in range(1, len(ticks)):
            kept = ticks[::every]
            if all(later - earlier >= least for earlier, later in pairwise(kept)):
                return kept
        return ticks[:1]


def date_ticks(ax: Axes, zone: tzinfo | None) -> None:
    locator = SpacedDates(zone, minticks=4)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
