"""What these pictures share: axes, labels and legends."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._plots.style import PALE, elapsed_axis, label
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.preprocessing import logarithms_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def lag_axis(ax: "Axes", network: Network, lags: pd.Index, experiment: int) -> np.ndarray:
    """With a line at zero. Give the lags in the unit of the axis."""
    ax.axhline(0, color=PALE, linewidth=0.8)
    return elapsed_axis(ax, lags.to_numpy(), Clock.of(posterior_of(network), experiment))


def modelled(network: Network, name: Hashable) -> str:
    """The label of a channel as the model sees it."""
    posterior = posterior_of(network)
    return "log " * (posterior.places.get(name) in logarithms_of(posterior).shifts) + label(name)


def legend_above(ax: "Axes", columns: int = 5) -> None:
    options = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.4, "handletextpad": 0.5, "fontsize": "small"}
    ax.legend(frameon=False, ncols=columns, loc="lower right", bbox_to_anchor=(1, 1), **options)
