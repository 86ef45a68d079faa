"""What keeps the joint model from being fitted."""

import numpy as np

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._errors import named
from jaxvbnet._model.model import Model

MOST_CHANNELS = 120
_FEWEST_SAMPLES, _SAMPLES_A_CHANNEL, _SHORTEST_EXPERIMENT = 100, 5, 40  # Whittle's likelihood is for long records
_MOST_MISSING = 0.3  # of a channel's samples
_FEWEST_CHANGES = 0.1  # of a node's samples; a switch is far from any linear Gaussian model
_BYTES_A_PAIR = 3e5  # of channels; two threads hold the products of all states in every band


def conflict(model: Model, average: bool | None, cautious: bool | None) -> str | None:
    """An option that only the regression of each node can honour."""
    asked = {
        "dynamics='separate'": model.dynamics == "separate",
        "kernel": model.kernel is not None,
        "noise='student'": model.noise == "student",
        "nonlinear=True": model.nonlinear,
        "average=True": average,
        "cautious=True": cautious,
    }
    return next((name for name, given in asked.items() if given), None)


def exceeded_limit(dataset: Dataset, max_bytes: float) -> str | None:
    channels, samples = len(dataset.channels), sum(dataset.samples)
    if channels > MOST_CHANNELS:
        return f"the joint model takes at most {MOST_CHANNELS} nodes and inputs"
    if (needed := _BYTES_A_PAIR * channels**2) > max_bytes:
        return f"the joint model needs {needed / 1e9:.2g} GB of memory"
    if samples < (fewest := max(_FEWEST_SAMPLES, _SAMPLES_A_CHANNEL * channels)):
        return f"the joint model needs {fewest} samples"
    if max(dataset.samples) < _SHORTEST_EXPERIMENT:
        return f"the joint model needs experiments of {_SHORTEST_EXPERIMENT} samples"
    if (gappy := (dataset.missing + dataset.spikes > _MOST_MISSING * samples) & (dataset.scale > 0)).any():
        return f"over {_MOST_MISSING:.0%} of the values of {named(dataset.channels, gappy)} are missing"
    return None


def switches(dataset: Dataset) -> str | None:
    """The limit that most nodes must change often."""
    nodes = len(dataset.nodes)
    changes = sum(np.count_nonzero(np.diff(series[:, :nodes], axis=0), axis=0) for series in dataset.experiments)
    seldom = (changes < _FEWEST_CHANGES * sum(dataset.samples)) & (dataset.scale[:nodes] > 0)
    return f"{named(dataset.nodes, seldom)} seldom change" if seldom.sum() > nodes / 2 else None
