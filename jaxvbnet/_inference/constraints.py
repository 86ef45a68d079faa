"""Forbidden and required links, as prior odds."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxvbnet._errors import InputError, listing, warn
from jaxvbnet._recordings.recordings import Names, Recordings, check_same_columns

# The search multiplies the k-th parent's odds by k. The number of parents is then about geometric, with mean 2.
_FURTHER_PARENT = 2 / 3


def log_prior_odds(
    recordings: Recordings,
    allowed: ArrayLike | None,
    allowed_inputs: ArrayLike | None,
    required: ArrayLike | None,
    required_inputs: ArrayLike | None,
) -> Float[np.ndarray, "node channel"]:
    """Each link's log odds before the data: −∞ if forbidden, +∞ if required.

    The others fall with the number of nodes, or of inputs that may reach the target.
    A node's own past has even odds, whatever the masks say.
    """
    nodes, inputs = recordings.nodes, recordings.inputs
    varies = np.any([np.any(series != series[0], axis=0) for series in recordings.experiments], axis=0)
    may_drive = _mask(allowed_inputs, "allowed_inputs", True, nodes, inputs)
    may = np.hstack([_mask(allowed, "allowed", True, nodes, nodes), may_drive])
    must = np.hstack(
        [
            _mask(required, "required", False, nodes, nodes),
            _mask(required_inputs, "required_inputs", False, nodes, inputs),
        ]
    )
    own = np.eye(len(nodes), len(varies), dtype=bool)
    if (clashes := np.argwhere(must & ~may & ~own)).size:
        target, source = clashes[0]
        link = f"{recordings.channels[source]!r} -> {nodes[target]!r}"
        raise InputError(f"the link {link} is both required and forbidden")

    idle = ~np.outer(varies[: len(nodes)], varies)
    if idle.any():
        constant = listing([name for name, moves in zip(recordings.channels, varies, strict=True) if not moves])
        if (must & idle & ~own).any() or idle.all():
            raise InputError(f"no link can be fitted to or from a constant column: {constant}")
        warn(f"constant columns say nothing about links, and get none: {constant}")

    drives = np.sum(may_drive & varies[len(nodes) :], axis=1, keepdims=True)
    odds = np.empty(may.shape)
    odds[:, : len(nodes)] = _FURTHER_PARENT / varies[: len(nodes)].sum()
    odds[:, len(nodes) :] = 1 / np.maximum(drives, 1)
    return np.select([idle, own, must, may], [-np.inf, 0, np.inf, np.log(odds)], -np.inf)


def _mask(
    given: ArrayLike | None, argument: str, default: bool, targets: Names, sources: Names
) -> Bool[np.ndarray, "target source"]:
    """A labelled frame is matched by name, and anything else by position."""
    shape = len(targets), len(sources)
    if given is None:
        return np.full(shape, default)
    if isinstance(given, pd.DataFrame):
        given = _by_name(_by_name(given, argument, sources).T, f"{argument}.T", targets).T
    mask = np.asarray(given, dtype=object)
    if mask.shape != shape:
        raise InputError(f"{argument} must have shape {shape}, as [target, source], not {mask.shape}")
    if not all(isinstance(cell, int | float | np.bool_ | np.number) and cell in (0, 1) for cell in set(mask.flat)):
        raise InputError(f"{argument} must hold only True and False")
    return mask.astype(bool)


def _by_name(frame: pd.DataFrame, place: str, names: Names) -> pd.DataFrame:
    if isinstance(frame.columns, pd.RangeIndex):
        return frame
    labels: Names = tuple(frame.columns)
    check_same_columns(labels, place, names, "the data")
    return frame if frame.columns.has_duplicates else frame.take([labels.index(name) for name in names], axis=1)
