"""From recordings to a dataset: standard units, without spikes, and with its faults counted."""

from dataclasses import replace

import numpy as np

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.events import Shares
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.spikes import harmful_spikes
from jaxvbnet._data.transforms.scaling import standardised
from jaxvbnet._data.transforms.trends import drifting


def prepare(recordings: Recordings, despike: bool, events: Shares | None = None, without: str = "") -> Dataset:
    """Inputs are the user's own doing: they may well be pulses or ramps."""
    nodes, raw = len(recordings.nodes), recordings.experiments
    data, spikes = standardised(raw), np.zeros(len(recordings.channels), int)
    if despike and (found := harmful_spikes(replace(data, known_events=events), nodes)):
        data = standardised([np.where(spikes, np.nan, series) for spikes, series in zip(found, raw, strict=True)])
        spikes = np.sum([spikes.sum(axis=0) for spikes in found], axis=0)
    constant = np.flatnonzero(data.scale[:nodes] == 0)
    return Dataset(
        *(data.experiments, data.levels, data.centre, data.scale, data.known_gaps),
        *(recordings.nodes, recordings.inputs, recordings.steps, recordings.dated),
        constants=np.nan_to_num([np.fmax.reduce(series[:, constant]) - data.centre[constant] for series in raw]),
        missing=recordings.missing,
        spikes=spikes,
        drifting=drifting(data) & (np.arange(len(spikes)) < nodes),
        known_events=events,
        without=without,
    )
