"""Responses by all paths, and the shares of the forecast error's variance."""

from collections.abc import Hashable
from itertools import accumulate, islice

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxvbnet._errors import check_count, named, warn
from jaxvbnet._results.bands import banded, tails
from jaxvbnet._results.effects.stability import check_stable
from jaxvbnet._results.effects.subnetwork import MOST_DRAWS, Subnetwork, further_name, signal_named
from jaxvbnet._results.links.responses import by_time, sample_count
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import labels
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.linear_system import LinearSystem

_SOURCES_AT_ONCE = 128


def total_response(
    posterior: Posterior,
    source: Hashable,
    target: Hashable,
    *,
    samples: int | None = None,
    cumulative: bool = False,
    level: float = 0.9,
    experiment: int = 0,
) -> pd.DataFrame:
    """How `target` answers one unit added to `source` for one sample, by all paths and loops.

    The columns are those of `impulse_response`, and the first row is lag 0. All is zero if no fitted path joins them.

    Args:
        source: A node, which may be the target, an input or a hidden cause.
        target: A node.
        samples: How many; by default twice the lags, and at least 20.
        cumulative: Add the unit in every sample from the first on, which gives a step response. After
            `detrend="difference"`, that is the response of the level to a unit shock in the source's difference.
        level: The credibility of the band, at each time on its own.
        experiment: Whose dynamics, if they are separate.

    Raises:
        InputError: If a name is unknown, or the paths are unstable and grow over tenfold within the samples.
    """
    tails(level)
    part, samples = between(posterior, source, target, experiment), sample_count(posterior, samples, experiment)
    rows = np.zeros((2, samples))
    if part is not None:
        check_stable(part, samples)
        rows = total_impulses(part, source, target, samples)
    return by_time(posterior, rows.cumsum(axis=1) if cumulative else rows, level, experiment)


def between(posterior: Posterior, source: Hashable, target: Hashable, experiment: int) -> Subnetwork | None:
    """The signals on the paths from the one to the other, if there are any."""
    start, end = signal_named(posterior, source), posterior.node(target)
    part = Subnetwork.whole(posterior, experiment).upstream(end)
    if start not in part.signals:
        part.checked()  # a broken fit may hide a path
        return None
    return part.downstream(start).checked()


def total_impulses(
    part: Subnetwork, source: Hashable, target: Hashable, samples: int, draws: int = MOST_DRAWS
) -> Float[np.ndarray, "row sample"]:
    """Of the estimate and then of draws, in the user's units."""
    start, end = part.names.index(source), part.names.index(target)

    def response(systems: LinearSystem) -> Float[np.ndarray, "row sample"]:
        return np.column_stack(
            [now[:, end, 0].copy() for now in islice(systems.impulse_responses(np.array([start])), samples)]
        )

    rows = part.over_draws(response, work=samples * part.estimate.responses.size, held=samples, most=draws)
    return np.clip(np.nan_to_num(rows), -1e100, 1e100) * part.units[end] / part.units[start]


def variance_shares(
    posterior: Posterior, steps: int, *, level: float | None = None, experiment: int = 0
) -> pd.DataFrame:
    """The share of each node's forecast error variance, `steps` samples ahead, that each source of noise causes.

    There is a row for each target, which adds up to one, and a column for each node. Only where the model has them,
    columns follow for each hidden cause, and for the target's own `sensor_noise` and `wandering_levels`. The inputs
    and the present state count as known. A constant node has no error, and its row is NaN.

    Args:
        steps: How far ahead; 1 is the next sample.
        level: A credibility, such as 0.9. The result then has three such tables, as `["estimate"]`, `["lower"]` and
            `["upper"]`.
        experiment: Whose dynamics, if they are separate.
    """
    check_count("steps", steps, least=1)
    if level is not None:
        tails(level)
    part, nodes = Subnetwork.whole(posterior, experiment).checked(), len(posterior.nodes)
    check_stable(part, steps)
    warn_of_shared_noise(posterior)
    noises = np.r_[:nodes, len(posterior.channels) : len(part.signals)]
    kinds = np.flatnonzero(part.estimate.variances[0, 1:].any(axis=1))
    columns = [part.names[noise] for noise in noises] + [further_name(posterior, ADDED_NOISES[k].option) for k in kinds]

    def shares(systems: LinearSystem) -> Float[np.ndarray, "row node source"]:
        parts = _error_variances(systems, noises, kinds, steps, posterior.settings["detrend"] == "difference")
        total = parts[:, :nodes].sum(axis=2, keepdims=True)
        return parts[:, :nodes] / np.where(total > 0, total, np.nan)

    index, header = labels(posterior.nodes).rename("target"), labels(tuple(columns))
    if level is None:
        return pd.DataFrame(shares(part.estimate)[0], index, header.rename("source"))
    size = part.estimate.responses.size * len(noises)
    return banded(part.over_draws(shares, work=steps * size, held=3 * size), level, index, header.rename("source"))


def _error_variances(
    systems: LinearSystem, noises: Int[np.ndarray, " noise"], kinds: Int[np.ndarray, " kind"], steps: int, summed: bool
) -> Float[np.ndarray, "row signal source"]:
    """With `summed`, the signals are differences, and the errors those of their sums."""
    parts = []
    for starts in np.split(noises, range(_SOURCES_AT_ONCE, len(noises), _SOURCES_AT_ONCE)):
        responses = islice(systems.impulse_responses(starts), steps)
        squares = sum(now**2 for now in (accumulate(responses) if summed else responses))
        parts.append(squares * systems.variances[:, :1, starts])
    for kind in kinds:
        response = ADDED_NOISES[kind].pole ** np.arange(steps)
        parts.append(np.sum((response.cumsum() if summed else response) ** 2) * systems.variances[:, 1 + kind, :, None])
    return np.concatenate(parts, axis=2)


def warn_of_shared_noise(posterior: Posterior) -> None:
    if (shared := posterior.diagnostics.correlated).any():
        warn(
            f"the noises of {named(posterior.nodes, shared)} are correlated in a way that the model leaves out, "
            "so what they share counts as each one's own"
        )
