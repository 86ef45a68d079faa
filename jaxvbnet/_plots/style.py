"""What the pictures share: colours, labels, and axes to draw on."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxvbnet._api.network import Network
from jaxvbnet._data.timeline import is_timed
from jaxvbnet._errors import InputError, extra
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.prediction.alignment import labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POSITIVE, NEGATIVE, NEUTRAL, PALE = "#0072b2", "#d55e00", "#555555", "#bbbbbb"  # apart for the colour-blind too
_LONGEST_LABEL = 22
_NARROW = 3.5  # inches


def axes_or_new(ax: "Axes | None", width: float = 6, height: float = 3.6) -> "Axes":
    return new_axes(width, height) if ax is None else ax


def new_axes(width: float, height: float, rows: int = 1) -> Any:  # noqa: ANN401
    pyplot = extra("matplotlib.pyplot", "plot")
    return pyplot.subplots(rows, sharex=True, figsize=(width, height), layout="constrained")[1]


def is_narrow(ax: "Axes") -> bool:
    return ax.bbox.width / ax.figure.dpi < _NARROW


def draw_band(ax: "Axes", x: ArrayLike, columns: ArrayLike, level: float, name: str = "", marker: str = "") -> None:
    """The first columns are the estimate and the band's ends. A further band on the same axes gets a further colour."""
    estimate, lower, upper, *_ = np.asarray(columns).T
    colour = f"C{len(ax.collections)}" if ax.collections else POSITIVE
    ax.plot(x, estimate, marker=marker, color=colour, label=name)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.25, lw=0, label=f"{100 * level:g}% band")


def time_axis(ax: "Axes", index: pd.Index, clock: Clock) -> pd.Index:
    """Set the x-axis up for the rows of some data, and return where each goes. Without times, samples are counted."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.TimedeltaIndex):
        return pd.Index(elapsed_axis(ax, index.total_seconds().to_numpy(), clock if clock.dated else Clock(1, True)))
    if isinstance(index, pd.DatetimeIndex):
        from jaxvbnet._plots.dates import date_ticks

        ax.xaxis.update_units(index)
        date_ticks(ax, index.tz)
        ax.set_xlabel("time", loc="left" if is_narrow(ax) else None)  # the year stands on the right
        return index
    ax.set_xlabel("time" if is_timed(index) else "sample")
    ax.locator_params("x", integer=index.dtype.kind != "f")
    counts = index.dtype.kind in "iuf" and index.is_monotonic_increasing and index.is_unique
    return index if is_timed(index) or counts else pd.RangeIndex(len(index))


def elapsed_axis(ax: "Axes", times: Float[np.ndarray, " time"], clock: Clock) -> Float[np.ndarray, " time"]:
    """Set the x-axis up for times in the unit of `dt`, and return them in its own."""
    unit, factor = clock.time_scale(float(np.ptp(times)) / 3)  # what happens lies near the start, in a small unit
    ax.set_xlabel("time" if unit == "time units" else f"time ({unit})")
    ax.locator_params("x", steps=[1, 2, 5, 10])  # no ticks at 2.5 samples
    return times * factor


def label(name: Hashable) -> str:
    """Short, and safe from being read as mathematics."""
    text = " ".join(str(name).split())
    half = _LONGEST_LABEL // 2
    return (text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}").replace("$", r"\$")


def true_links(network: Network, truth: ArrayLike) -> Bool[np.ndarray, "node node"]:
    """A DataFrame with names is matched by them."""
    nodes = labels(network.nodes)
    if isinstance(truth, pd.DataFrame) and set(truth.columns) == set(truth.index) == set(nodes):
        truth = truth.loc[nodes, nodes]
    matrix = np.asarray(truth)
    if matrix.shape != (len(nodes), len(nodes)) or not np.isin(matrix, (0, 1)).all():
        raise InputError(f"truth must hold booleans of shape {(len(nodes), len(nodes))}, as [target, source]")
    return matrix.astype(bool) & ~np.eye(len(nodes), dtype=bool)
