"""What these pictures share: bands, and axes of time."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._errors import extra
from jaxvbnet._plots.style import PALE, POSITIVE, label
from jaxvbnet._posterior.durations import Clock
from jaxvbnet._posterior.preprocessing import logarithms_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_A_DATE = 75


def draw_band(ax: "Axes", x: ArrayLike, table: pd.DataFrame, level: float, name: str = "", marker: str = "") -> None:
    """A further band on the same axes gets a further colour."""
    colour = f"C{len(ax.collections)}" if ax.collections else POSITIVE
    ax.plot(x, table["estimate"].to_numpy(), marker=marker, color=colour, label=name)
    ends = table["lower"].to_numpy(), table["upper"].to_numpy()
    ax.fill_between(x, *ends, color=colour, alpha=0.25, lw=0, label=f"{100 * level:g}% band")


def lag_axis(ax: "Axes", network: Network, lags: pd.Index, experiment: int) -> np.ndarray:
    """Label the axis, and give the lags in its unit."""
    unit, factor = Clock.of(posterior_of(network), experiment).time_scale(lags[-1])
    ax.axhline(0, color=PALE, linewidth=0.8)
    ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    ax.set_xlabel(f"time ({unit})")
    return lags.to_numpy() * factor


def time_axis(ax: "Axes", network: Network, index: pd.Index) -> pd.Index:
    """The same for the labels of rows. Dates get as many ticks as there is room for."""
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        dates, most = (
            extra("matplotlib.dates", "plot"),
            max(int(72 * ax.bbox.width / ax.figure.dpi / _POINTS_A_DATE), 5),
        )
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        locator = dates.AutoDateLocator(index.tz, minticks=2, maxticks=most)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, index.tz))
        return index
    if isinstance(index, pd.TimedeltaIndex):
        seconds = index.total_seconds()
        unit, factor = Clock(network.dt, dated=True).time_scale(np.ptp(seconds))
        ax.set_xlabel(f"time ({unit})")
        return seconds * factor
    ax.set_xlabel("sample" if index.name is None else label(index.name))
    ax.locator_params(axis="x", integer=index.dtype.kind != "f")
    return index if index.dtype.kind in "iuf" and index.is_monotonic_increasing else pd.RangeIndex(len(index))


def modelled(network: Network, name: Hashable) -> str:
    """The label of a channel as the model sees it."""
    posterior = posterior_of(network)
    return "log " * (posterior.places.get(name) in logarithms_of(posterior).shifts) + label(name)


def legend_above(ax: "Axes", columns: int = 5) -> None:
    options = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.4, "handletextpad": 0.5, "fontsize": "small"}
    ax.legend(frameon=False, ncols=columns, loc="lower right", bbox_to_anchor=(1, 1), **options)
