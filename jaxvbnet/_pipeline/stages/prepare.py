"""From recordings to standard units, with the warnings that need no fit and so can come before a long one."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.scaling import Standardised, standardised
from jaxvbnet._data.spikes import harmful_spikes
from jaxvbnet._data.trends import drifting
from jaxvbnet._diagnostics.record import named
from jaxvbnet._errors import warn


@dataclass(frozen=True)
class Flaws:
    drifting: Bool[np.ndarray, " channel"]
    missing: Int[np.ndarray, " channel"]
    spikes: Int[np.ndarray, " channel"]


def prepared(recordings: Recordings, despike: bool) -> tuple[Standardised, Flaws]:
    """Inputs are the user's own doing: they may well be pulses or ramps."""
    names, nodes, missing = recordings.channels, len(recordings.nodes), recordings.missing
    if missing.any():
        share = missing.sum() / len(names) / sum(recordings.samples)
        warn(
            f"{missing.sum()} values ({share:.2%} of all) are missing, in {named(names, missing > 0)}; "
            "each node's fit leaves out the samples that need them"
        )
    data, counts = standardised(recordings.experiments), np.zeros(len(names), int)
    if despike and (found := harmful_spikes(data, nodes)):
        data = standardised(
            [np.where(own, np.nan, series) for own, series in zip(found, recordings.experiments, strict=True)]
        )
        counts = np.sum([own.sum(axis=0) for own in found], axis=0)
        warn(
            f"{counts.sum()} values of {named(names, counts > 0)} lie far from all others, and are taken as missing; "
            "if they are real, keep them with noise='gaussian' (--noise gaussian)"
        )
    drifts = drifting(data) & (np.arange(len(names)) < nodes)
    if drifts.any():
        warn(
            f"there is a trend or a random walk in {named(names, drifts)}, which can make false links; "
            "remove it with detrend='linear' or detrend='difference' (--detrend linear, --detrend difference)"
        )
    return data, Flaws(drifts, missing, counts)
