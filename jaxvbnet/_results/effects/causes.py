"""Why did this happen? A node's excursion by cause and time, and the causes ranked."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._data.frames import Data
from jaxvbnet._errors import InputError
from jaxvbnet._results.bands import banded, summarised, tails
from jaxvbnet._results.effects.history import History, Parts
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import labels


def root_causes(
    posterior: Posterior,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    start: Hashable = None,
    end: Hashable = None,
    level: float = 0.9,
    experiment: int | None = None,
) -> pd.DataFrame:
    """Rank the disturbances that moved `node` from its usual level in a window of `y`, the largest share first.

    A node's disturbance is what its equation does not explain, so a node that only passes a fault on gets no blame.

    Args:
        node: Whose excursion to explain.
        y: One experiment. Give the samples before the window too, since a cause may lie there.
        u: Its inputs, if the network has any.
        start: The label of the window's first row, as for `.loc`; by default the first that has enough past.
        end: That of its last row; by default the last of `y`.
        level: The credibility of the bands.
        experiment: As for `predict`.

    Returns:
        A row for each `cause`. Its `kind` is "node", "input" or "hidden", or one of the further columns of
        `contributions`. `share` is its part of the excursion `x`, `Σ contribution · x / Σ x²`; the shares add up to
        one, and one that worked against the excursion is negative. `contribution` is its mean over the window. Both
        have a `_lower` and an `_upper`. `probability` is that of its having the largest share, and `time` labels the
        sample whose disturbance counted most.
    """
    tails(level)
    history = History.of(posterior, node, y, u, (start, end), experiment)
    if not (excursion := history.estimate.sum(axis=1)).any():
        raise InputError(f"{node!r} is at its usual level throughout the window, so there is nothing to explain")

    def measures(parts: Parts) -> Float[np.ndarray, "row 2 cause"]:
        return np.stack([excursion @ parts / (excursion @ excursion), parts.mean(axis=1)], axis=1)

    shares, means = history.over_draws(measures).swapaxes(0, 1)
    wins = np.bincount(shares[1:].argmax(axis=1), minlength=len(history.causes))
    table = pd.DataFrame(history.causes, columns=["cause", "kind"]).assign(
        **summarised(shares, level, "share"),
        **summarised(means, level, "contribution"),
        probability=wins / wins.sum(),
        time=pd.Series(history.strongest_times(excursion), dtype=object),
    )
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def contributions(
    posterior: Posterior,
    node: Hashable,
    y: Data,
    u: Data | None = None,
    *,
    start: Hashable = None,
    end: Hashable = None,
    level: float = 0.9,
    experiment: int | None = None,
) -> pd.DataFrame:
    """What each cause added to `node` at each time of a window. The arguments are those of `root_causes`.

    The estimates add up to the node's distance from its usual level, or from its line with `detrend="linear"`. With
    `detrend="difference"` they add up to its change since the sample before the window, less its usual drift.

    Returns:
        A frame whose `["estimate"]`, `["lower"]` and `["upper"]` have a column for each node, input and hidden cause
        from which a path leads to `node`. Where the model has them, columns follow for `curves` in links, and for the
        node's `sensor_noise`, `wandering_levels` and `cycles`. The last, `earlier`, is what remains of the time before
        `y`.
    """
    tails(level)
    history = History.of(posterior, node, y, u, (start, end), experiment)
    names = labels(tuple(cause.name for cause in history.causes)).rename("cause")
    return banded(history.over_draws(lambda parts: parts), level, history.index, names)
