"""Pictures of effects that need no data."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._errors import extra
from jaxvbnet._plots.effects.axes import lag_axis, modelled
from jaxvbnet._plots.style import NEGATIVE, NEUTRAL, axes_or_new, draw_band, label
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.effects.spectra import MEASURES, Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITH_NUMBERS, _WITH_MARKERS = 12, 60  # columns, and samples


def total_response(
    network: Network,
    source: Hashable,
    target: Hashable,
    *,
    samples: int | None = None,
    cumulative: bool = False,
    level: float = 0.9,
    experiment: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """`Network.total_response`, with its band."""
    table = network.total_response(
        source, target, samples=samples, cumulative=cumulative, level=level, experiment=experiment
    )
    ax = axes_or_new(ax)
    draw_band(
        ax, lag_axis(ax, network, table.index, experiment), table, level, marker="." * (len(table) <= _WITH_MARKERS)
    )
    ax.set(ylabel=f"{'step ' * cumulative}response by all paths", title=_title(network, source, target))
    _explain_zeros(ax, table, "no fitted path within this time")
    ax.legend(frameon=False)
    return ax


def variance_shares(network: Network, steps: int, *, experiment: int = 0, ax: "Axes | None" = None) -> "Axes":
    """`Network.variance_shares`, with targets in rows. Small tables show their percentages."""
    table = network.variance_shares(steps, experiment=experiment)
    (rows, columns), clock = table.shape, Clock.of(posterior_of(network), experiment)
    side = float(np.clip(0.14 * columns, 4.5, 10))
    ax, colours = axes_or_new(ax, side + 1.2, side), extra("matplotlib", "plot").colormaps["Blues"]
    scale = extra("matplotlib.colors", "plot").PowerNorm(0.5, 0, 100)  # which keeps small shares visible
    image = ax.imshow(100 * table.to_numpy(), colours.with_extremes(bad="#dddddd"), scale, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="share of the variance (%)", shrink=0.6, ticks=[0, 1, 5, 25, 50, 100])
    cell = 72 * min(ax.bbox.width / columns, ax.bbox.height / rows) / ax.figure.dpi  # in points
    every, size = math.ceil(7 / cell), float(np.clip(0.8 * cell, 6, 10))
    ax.set_xticks(range(0, columns, every), list(map(label, table.columns[::every])), rotation=90, size=size)
    ax.set_yticks(range(0, rows, every), list(map(label, table.index[::every])), size=size)
    ahead = clock.words(steps * posterior_of(network).step(experiment))
    ax.set(xlabel="source of the noise", ylabel="target", title=f"forecast error, {ahead} ahead")
    if columns > rows:
        ax.axvline(rows - 0.5, color=NEUTRAL, linewidth=1)
    for row, column in np.argwhere(table.to_numpy() >= 0.005) if columns <= _WITH_NUMBERS else ():
        share = 100 * table.to_numpy()[row, column]
        ax.text(column, row, f"{share:.0f}", size=9, ha="center", va="center", color="w" if share > 36 else "k")
    return ax


def directed_spectrum(
    network: Network,
    source: Hashable,
    target: Hashable,
    *,
    measure: Measure = "pdc",
    generalised: bool = False,
    level: float = 0.9,
    experiment: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """`Network.directed_spectrum` up to the Nyquist frequency, with its band."""
    options: dict[str, Any] = {"measure": measure, "generalised": generalised, "level": level, "experiment": experiment}
    table, ax = network.directed_spectrum(source, target, **options), axes_or_new(ax)
    unit, factor = Clock.of(posterior_of(network), experiment).frequency_scale(cycles=True)
    draw_band(ax, frequencies := math.tau * factor * table.index, table, level)
    ax.locator_params("x", nbins=5)  # the labels have many digits
    ax.set(xlabel=f"frequency ({unit})", ylabel="generalised " * generalised + MEASURES[measure])
    ax.set(xlim=(0, frequencies[-1]), ylim=(0, 1), title=_title(network, source, target))
    _explain_zeros(ax, table, f"no fitted {'link' if measure == 'pdc' else 'path'}")
    ax.legend(frameon=False)
    return ax


def low_order_model(
    network: Network,
    source: Hashable,
    target: Hashable,
    *,
    poles: int | None = None,
    zeros: int | None = None,
    total: bool = False,
    level: float = 0.9,
    experiment: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The step response of `Network.low_order_model`, over the full one with its band."""
    options: dict[str, Any] = {"poles": poles, "zeros": zeros, "total": total, "level": level, "experiment": experiment}
    model, ax = network.low_order_model(source, target, **options), axes_or_new(ax)
    table: pd.DataFrame = model.step_response
    draw_band(ax, time := lag_axis(ax, network, table.index, experiment), table, level, "full response")
    counts = [
        f"{len(roots)} {name}{'s' * (len(roots) != 1)}"
        for name, roots in [("pole", model.poles), ("zero", model.zeros)]
    ]
    name = f"{', '.join(counts)}, dead time {model.parameters.in_words['dead time']}\nerror {model.error:.1%}"
    ax.plot(time, table.low_order.to_numpy(), "--", color=NEGATIVE, label=name)
    ax.set(ylabel="step response" + " by all paths" * total, title=_title(network, source, target))
    ax.legend(frameon=False)
    return ax


def _explain_zeros(ax: "Axes", table: pd.DataFrame, why: str) -> None:
    if not table.to_numpy().any():
        ax.text(0.5, 0.6, f"zero: {why}", color=NEUTRAL, ha="center", transform=ax.transAxes)


def _title(network: Network, source: Hashable, target: Hashable) -> str:
    return f"{modelled(network, source)} → {modelled(network, target)}"
