"""Pictures of forecasts, and of their errors."""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._data.frames import Data
from jaxvbnet._data.timeline import is_timed
from jaxvbnet._errors import InputError, check_count, extra
from jaxvbnet._plots.effects.axes import lag_axis, legend_above, modelled
from jaxvbnet._plots.style import NEGATIVE, NEUTRAL, PALE, POSITIVE, axes_or_new, label, time_axis
from jaxvbnet._results.bands import band
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.prediction.alignment import Aligned, in_order, named, on_grid, one_experiment
from jaxvbnet._results.prediction.forecasting import check_followed, outlook_of
from jaxvbnet._results.prediction.one_step import one_step
from jaxvbnet._results.prediction.window import rows_in_order
from jaxvbnet._results.preprocessing import logarithms_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN = {0.95: 0.15, 0.8: 0.28, 0.5: 0.45}  # each level's shade
_DRAWS, _FEWEST_RESIDUALS, _MOST_QUANTILES = 1000, 8, 2000


def forecast(
    network: Network,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    steps: int | None = None,
    future_u: Data | None = None,
    actual: Data | None = None,
    past: int | None = None,
    experiment: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """`Network.forecast` of one node as a fan, with intervals of 50, 80 and 95%.

    Args:
        actual: The samples of all nodes that followed `y`, to draw over the fan. By default there are as many steps.
        past: How many samples of `y` to show; by default three times the steps, and at least 30.
    """
    posterior = posterior_of(network)
    number, part = posterior.node(node), _single(network, y, u)
    outcomes = None if actual is None else _outcomes(network, number, part, actual)
    steps = len(outcomes) if steps is None and future_u is None and outcomes is not None else steps
    outlook, index = outlook_of(posterior, y, u, steps, future_u, experiment)
    futures = outlook.futures(_DRAWS, seed=0)
    check_followed(posterior, futures[1:], experiment)
    ax, time, joined = _with_past(network, node, part, index, past, ax)
    for level, shade in _FAN.items():
        (lower, upper), colour = band(futures[1:, :, number], level), _tint(POSITIVE, shade)
        ax.fill_between(time, joined(lower), joined(upper), color=colour, lw=0, label=f"{100 * level:g}%")
    ax.plot(time, joined(futures[0, :, number]), color=POSITIVE, label="forecast")
    if outcomes is not None:
        shown = outcomes[: len(index)]
        ax.plot(time[1 : len(shown) + 1], shown, ".", color=NEGATIVE, label="outcome")
    legend_above(ax, 6)
    return ax


def what_if(
    network: Network,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    past: int | None = None,
    ax: "Axes | None" = None,
    **options: Any,  # noqa: ANN401
) -> "Axes":
    """`Network.what_if` of one node, with its interval, beside the plain forecast. The options are its own."""
    number, table = posterior_of(network).node(node), network.what_if(y, u, **options)
    estimate, lower, upper, change = (
        table[name].to_numpy()[:, number] for name in ("estimate", "lower", "upper", "change")
    )
    ax, time, joined = _with_past(network, node, _single(network, y, u), table.index, past, ax)
    ax.plot(time, joined(estimate - change), "--", color=NEGATIVE, label="unchanged")
    ax.plot(time, joined(estimate), color=POSITIVE, label="what if")
    name = f"{100 * options.get('level', 0.9):g}% interval"
    ax.fill_between(time, joined(lower), joined(upper), color=POSITIVE, alpha=0.22, lw=0, label=name)
    legend_above(ax)
    return ax


def residuals(
    network: Network,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    experiment: int | None = None,
    ax: "Sequence[Axes] | None" = None,
) -> "tuple[Axes, Axes, Axes]":
    """A node's errors one step ahead, on three axes: by time, their autocorrelation, and against normal quantiles.

    The inputs of each sample count as known. White errors stay within the grey band at 95% of the lags.
    """
    posterior, part = posterior_of(network), _single(network, y, u)
    number, values = posterior.node(node), logarithms_of(posterior).taken(part.values)
    errors = values[:, number] - one_step(posterior, part, values, experiment, present_inputs=True)[:, number]
    if len(known := np.sort(errors[~np.isnan(errors)])) < _FEWEST_RESIDUALS or known[0] == known[-1]:
        raise InputError(f"{node!r} has too few errors to draw: it must vary, and run for longer without a gap")
    if ax is None:
        figure = extra("matplotlib.pyplot", "plot").figure(figsize=(8, 5), layout="constrained")
        ax = list(figure.subplot_mosaic("tt;aq").values())
    if np.shape(np.array(ax, object)) != (3,):
        raise InputError("ax must be three axes, for the course, the autocorrelation and the quantiles")
    course, memory, quantiles = ax

    index, samples = rows_in_order(part)
    course.axhline(0, color=PALE, linewidth=0.8)
    course.plot(time_axis(course, index, Clock.of(posterior)), errors[samples], ".", color=POSITIVE, markersize=3)
    course.set(ylabel="error", title=f"errors of {modelled(network, node)}, one step ahead")

    lags, chance = np.arange(1, min(max(2 * max(network.lags), 20), len(known) // 3) + 1), 1.96 / np.sqrt(len(known))
    times = lag_axis(memory, network, pd.Index(lags * posterior.step(experiment or 0)), experiment or 0)
    memory.axhspan(-chance, chance, color=PALE, alpha=0.4, lw=0)
    memory.vlines(times, 0, _autocorrelation(errors, lags), color=POSITIVE, linewidth=2)
    memory.set(xlabel=memory.get_xlabel().replace("time", "lag", 1), ylabel="autocorrelation", xlim=(0, None))

    ranks = np.unique(np.r_[:50, -50:0, np.linspace(0, len(known) - 1, _MOST_QUANTILES).astype(int)] % len(known))
    quantiles.axline((0, 0), slope=1, color=PALE, linewidth=1)
    standard = (known - known.mean()) / known.std()
    quantiles.plot(ndtri((ranks + 0.5) / len(known)), standard[ranks], ".", color=POSITIVE, markersize=4)
    quantiles.set(xlabel="normal quantile", ylabel="standardised error")
    return course, memory, quantiles


def _autocorrelation(errors: Float[np.ndarray, " sample"], lags: np.ndarray) -> Float[np.ndarray, " lag"]:
    centred = np.nan_to_num(errors - np.nanmean(errors))
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def _single(network: Network, y: Data, u: Data | None) -> Aligned:
    return one_experiment(posterior_of(network), y, u, "a picture shows")


def _outcomes(network: Network, number: int, past: Aligned, actual: Data) -> Float[np.ndarray, " step"]:
    """In continuous time, their steps count from the last time of the past."""
    posterior, frame = posterior_of(network), named(actual, "y", "actual", network.nodes)
    values, last = in_order(frame, "actual", network.nodes), rows_in_order(past)[0][-1:]
    times = last.append(frame.index)
    follows = int(posterior.continuous and is_timed(times) and frame.index.min() > last[0])
    if follows:
        frame, values = pd.DataFrame(index=times), np.pad(values, [(1, 0), (0, 0)], constant_values=np.nan)
    return on_grid(posterior, actual, frame, values, "actual", with_inputs=False).values[follows:, number]


def _with_past(
    network: Network, node: Hashable, part: Aligned, ahead: pd.Index, past: int | None, ax: "Axes | None"
) -> "tuple[Axes, pd.Index, Callable[[np.ndarray], np.ndarray]]":
    """Draw the recent values. Give the times from the last of them on, and what joins a course to that one."""
    check_count("past", past := max(3 * len(ahead), 30) if past is None else past, least=1)
    (index, samples), ax = rows_in_order(part), axes_or_new(ax, 8, 3.2)
    values = part.values[samples[-past:], posterior_of(network).node(node)]
    time = time_axis(ax, index[-past:].append(ahead), Clock.of(posterior_of(network)))
    ax.plot(time[: len(values)], values, color=NEUTRAL, linewidth=1, label="data")
    ax.set_ylabel(label(node))
    return ax, time[len(values) - 1 :], lambda course: np.append(values[-1], course)


def _tint(colour: str, shade: float) -> tuple[float, ...]:
    """Opaque, so that the legend shows it as it is drawn."""
    return tuple(1 - shade * (1 - np.array(extra("matplotlib.colors", "plot").to_rgb(colour))))
