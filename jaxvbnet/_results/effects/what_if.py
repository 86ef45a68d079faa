"""A forecast with nodes held at given values, or links cut."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxvbnet._data.frames import Data
from jaxvbnet._errors import InputError
from jaxvbnet._results.bands import banded
from jaxvbnet._results.effects.stability import check_stable
from jaxvbnet._results.effects.subnetwork import Subnetwork, signal_named
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import labels
from jaxvbnet._results.prediction.forecasting import check_draws, check_followed, outlook_of
from jaxvbnet._results.prediction.outlook import Paths

Held = Mapping[Hashable, ArrayLike] | pd.DataFrame
Course: TypeAlias = Float[np.ndarray, "*step"] | pd.Series  # a series has labels that say when
Links = Iterable[tuple[Hashable, Hashable]]


def what_if(
    posterior: Posterior,
    y: Data,
    u: Data | None = None,
    *,
    hold: Held | None = None,
    cut: Links = (),
    steps: int | None = None,
    future_u: Data | None = None,
    level: float = 0.9,
    draws: int = 1000,
    seed: int = 0,
    experiment: int | None = None,
) -> pd.DataFrame:
    """`forecast`, with nodes held at given values or links cut from the first step on. It takes the same arguments.

    A held node no longer follows its sources, and tells nothing about them: this is an intervention.

    Args:
        hold: The values of nodes or inputs, by name. One number holds for all steps. A sequence has one for each step
            from the first; the node is free at a NaN, and after the last. A Series is placed by its labels, unless
            they count from 0. An input's values replace those of `future_u`.
        cut: Links as `(source, target)`. The target then sees the source at its usual level.
        steps: How many samples; by default those of `future_u`, or else of the longest sequence, or one.

    Returns:
        `["estimate"]`, `["lower"]` and `["upper"]` as from `forecast`. `["change"]` is the expected difference from the
        plain forecast, with the credible band `["change_lower"]` and `["change_upper"]`, which holds no future noise.
    """
    check_draws(level, draws, seed)
    courses, whole = _courses(posterior, {} if hold is None else hold), Subnetwork.whole(posterior, experiment or 0)
    links = _links(whole, cut)
    if not courses and not links:
        raise InputError("give a node to hold, as hold={name: value}, or a link to cut, as cut=[(source, target)]")
    if steps is None and future_u is None:
        steps = max((course.size for course in courses.values()), default=1)
    outlook, index = outlook_of(posterior, y, u, steps, future_u, experiment)
    held = np.full((outlook.steps, len(posterior.channels)), np.nan)
    for channel, course in courses.items():
        held[:, channel] = _at_steps(course, index, whole.names[channel])
    changed, change = outlook.changed(held, links)
    check_stable(whole, outlook.steps)
    system, always = whole.estimate, np.flatnonzero(~np.isnan(held).any(axis=0))
    check_stable(
        whole,
        outlook.steps,
        system.without(change.cuts(system.targets, system.sources) | np.isin(system.targets, always)),
    )

    def changed_futures(noise: bool) -> Paths:
        fixed = held[:, : outlook.nodes]
        return np.where(np.isnan(fixed), changed.futures(draws, seed, change, noise), fixed)  # to the last digit

    futures = changed_futures(noise=True)
    check_followed(posterior, futures[1:], experiment)
    noise = outlook.curved  # on which the mean of a curve depends
    with np.errstate(invalid="ignore", over="ignore"):
        differences = changed_futures(noise) - outlook.futures(draws, seed, noise=noise)
        axes = index, labels(posterior.nodes)
        return pd.concat([banded(futures, level, *axes), banded(differences, level, *axes, "change")], axis=1)


def _courses(posterior: Posterior, hold: Held) -> dict[int, Course]:
    if not isinstance(hold, Mapping | pd.DataFrame):
        raise InputError(f"hold must map names to values, as hold={{name: value}}, not {hold!r}")
    courses: dict[int, Course] = {}
    for name, given in hold.items():
        try:
            values = np.asarray(given, float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.ndim > 1 or np.isinf(values).any() or np.isnan(values).all():
            raise InputError(f"hold must give {name!r} a finite number, or one for each step, not {given!r}")
        labelled = isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given)))
        courses[posterior.channel(name)] = pd.Series(given, dtype=float) if labelled else values
    return courses


def _at_steps(course: Course, index: pd.Index, name: Hashable) -> Float[np.ndarray, " step"]:
    """NaN where it is free."""
    if isinstance(course, pd.Series):
        if (outside := ~course.index.isin(index)).any():
            raise InputError(
                f"hold gives {name!r} a value at {course.index[outside][0]}, but the forecast runs from {index[0]} "
                f"to {index[-1]}; give more steps, or a list of values from the first step"
            )
        if course.index.has_duplicates:
            raise InputError(f"hold gives {name!r} two values at {course.index[course.index.duplicated()][0]}")
        return course.reindex(index).to_numpy()
    if course.size > len(index):
        raise InputError(f"hold gives {course.size} values of {name!r}, for {len(index)} steps")
    return np.append(course, np.full(len(index) - course.size, np.nan if course.ndim else course))


def _links(whole: Subnetwork, cut: Links) -> frozenset[tuple[int, int]]:
    """As (target, source)."""
    fitted, links = set(zip(whole.estimate.targets.tolist(), whole.estimate.sources.tolist(), strict=True)), set()
    for link in cut if isinstance(cut, Iterable) else [cut]:
        if not isinstance(link, tuple | list) or len(link) != 2:
            raise InputError(f"cut must be a list of links, as cut=[(source, target)], not {cut!r}")
        pair = whole.posterior.node(link[1]), signal_named(whole.posterior, link[0])
        if pair not in fitted:
            raise InputError(f"{link[0]!r} -> {link[1]!r} is not in the fitted structure, so it cannot be cut")
        links.add(pair)
    return frozenset(links)
