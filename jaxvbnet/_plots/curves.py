"""Pictures of one link or one node."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._data.frames import Data
from jaxvbnet._data.timeline import is_timed
from jaxvbnet._errors import InputError, check_choice
from jaxvbnet._plots.style import (
    NEGATIVE,
    NEUTRAL,
    PALE,
    POSITIVE,
    axes_or_new,
    draw_band,
    elapsed_axis,
    is_narrow,
    label,
    new_axes,
    time_axis,
)
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.links.transfer import Form
from jaxvbnet._results.prediction.alignment import Aligned, one_experiment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_STEPS = 30


def response(
    network: Network,
    source: Hashable,
    target: Hashable,
    kind: Literal["impulse", "step"] = "impulse",
    *,
    form: Form = "dsf",
    samples: int | None = None,
    level: float = 0.9,
    experiment: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """`Network.impulse_response` or `step_response`, with its band."""
    check_choice("kind", kind, ("impulse", "step"))
    respond = network.impulse_response if kind == "impulse" else network.step_response
    table = respond(source, target, form=form, samples=samples, level=level, experiment=experiment)
    ax = axes_or_new(ax)
    time = elapsed_axis(ax, table.index.to_numpy(), Clock.of(posterior_of(network), experiment))
    ax.axhline(0, color=PALE, linewidth=0.8)
    draw_band(ax, time, table, level, marker="." if len(table) <= 60 else "")
    ax.set(ylabel=f"{kind} response", title=_title(source, target, form))
    ax.legend(frameon=False)
    return ax


def bode(
    network: Network,
    source: Hashable,
    target: Hashable,
    omega: ArrayLike | None = None,
    *,
    form: Form = "dsf",
    level: float = 0.9,
    experiment: int = 0,
    ax: "Sequence[Axes] | None" = None,
) -> "tuple[Axes, Axes]":
    """`Network.frequency_response` on two axes: the magnitude in decibels, and the phase.

    `omega` is in the unit of that method. The axis is in a unit that suits the time step, such as rad/quarter.
    """
    table = network.frequency_response(source, target, omega, form=form, level=level, experiment=experiment)
    if ax is not None and np.shape(np.array(ax, object)) != (2,):
        raise InputError("ax must be two axes, for the magnitude and the phase")
    above, below = new_axes(6, 5, rows=2) if ax is None else ax
    unit, factor = Clock.of(posterior_of(network), experiment).frequency_scale()
    with np.errstate(divide="ignore"):
        draw_band(above, factor * table.index, 20 * np.log10(table.filter(like="magnitude").to_numpy()), level)
    draw_band(below, factor * table.index, table.filter(like="phase"), level)
    above.set(xscale="log", ylabel="magnitude (dB)", title=_title(source, target, form))
    below.set(xscale="log", xlabel=f"frequency ({unit})", ylabel="phase (°)")
    above.legend(frameon=False)
    for panel in (above, below):
        panel.grid(alpha=0.3)
    return above, below


def hidden_courses(
    network: Network,
    y: Data | None = None,
    u: Data | None = None,
    *,
    experiment: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """`Network.hidden_courses`: each hidden cause's estimated course in time."""
    if not posterior_of(network).causes:
        raise InputError("the result has no hidden cause")
    courses = network.hidden_courses(y, u, experiment=experiment)
    ax, clock = axes_or_new(ax, 8, 3), Clock.of(posterior_of(network), experiment or 0)
    courses = courses.sort_index() if is_timed(courses.index) else courses
    time = elapsed_axis(ax, courses.index.to_numpy(), clock) if y is None else time_axis(ax, courses.index, clock)
    for cause, course in courses.items():
        ax.plot(time, course.to_numpy(), linewidth=0.9, label=label(cause))
    ax.set_ylabel("estimated course")
    _legend_above(ax, 4)
    return ax


def backward_path(network: Network, node: Hashable, *, ax: "Axes | None" = None) -> "Axes":
    """The bound, less its best, as the sources of `node` are removed. Beyond ten nats the scale is logarithmic."""
    path = network.backward_path(node)
    if posterior_of(network).fitted_jointly:
        raise InputError("the joint model is not found by backward selection, so it has no path")
    if not np.isfinite(path.bound).any():
        raise InputError(f"the fit of {node!r} broke down, so it has no path")
    ax, below = axes_or_new(ax), path.bound - path.bound.max()
    ax.plot(below, ".-", color=POSITIVE)
    ax.plot(below.idxmax(), 0, "o", color=NEGATIVE, label=f"best: {path.bound.max():.1f}")
    if len(path) <= _NAMED_STEPS:
        ax.set_xticks(path.index, ["none", *map(label, path.removed[1:])], rotation=90 * (len(path) > 6))
    ax.set_yscale("symlog", linthresh=10)
    ax.set(xlabel="sources removed", ylabel="bound less the best (nats)", title=f"sources of {label(node)}")
    ax.set_ylim(min(1.5 * below.min(), -10), 3)
    ax.legend(frameon=False)
    return ax


def prediction(
    network: Network,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    experiment: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One experiment's values of `node`, and `Network.predict` of them. The legend gives the fitness."""
    number, part = posterior_of(network).node(node), one_experiment(posterior_of(network), y, u, "a picture shows")
    score = network.fitness(y, u, experiment=experiment).iloc[number]
    predicted = in_node_order(network, part, network.predict(y, u, experiment=experiment))[:, number]
    ax = axes_or_new(ax, 8, 3)
    draw_prediction(ax, network, number, part, predicted, score)
    return ax


def in_node_order(network: Network, part: Aligned, predicted: ArrayLike) -> Float[np.ndarray, "row node"]:
    """From what `predict` gave for this experiment."""
    columns = np.array([part.frame.columns.get_loc(node) for node in network.nodes])
    return np.asarray(predicted).reshape(part.frame.shape)[:, columns]


def draw_prediction(
    ax: "Axes", network: Network, node: int, part: Aligned, predicted: np.ndarray, score: float, first: int = 0
) -> None:
    """From the sample `first` on. `predicted` has a value for each row of the experiment as it was given."""
    order = np.argsort(part.slots, kind="stable")
    order = order[part.slots[order] >= first]
    time = time_axis(ax, part.frame.index, Clock.of(posterior_of(network)))[order]
    rows = np.insert(np.arange(len(order)), skips := np.flatnonzero(np.diff(part.slots[order]) > 1) + 1, skips)
    lines = np.array([part.values[part.slots[order], node], predicted[order]])[:, rows]
    lines[:, skips + np.arange(len(skips))] = np.nan  # no line crosses skipped times
    ax.plot(time[rows], lines[0], color=NEUTRAL, linewidth=0.9, label="data")
    ax.plot(time[rows], lines[1], color=NEGATIVE, linewidth=1.1, label=f"one step ahead: fitness {score:.0f}")
    ax.set_ylabel(label(network.nodes[node]))
    _legend_above(ax, 2)


def _legend_above(ax: "Axes", columns: int) -> None:
    """Small and in one column, if the axes are narrow."""
    look: dict[str, Any] = {"fontsize": "x-small", "handlelength": 1} if is_narrow(ax) else {"ncols": columns}
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, **look)


def _title(source: Hashable, target: Hashable, form: Form) -> str:
    start = "noise" if source == target and form == "dsf" else label(source)
    return f"{start} → {label(target)}" + " (predictor)" * (form == "predictor")
