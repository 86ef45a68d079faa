"""Predictions of data that the predicting network has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._api.refit import inferred_again, named_inputs
from jaxvbnet._data.frames import Data
from jaxvbnet._errors import InputError
from jaxvbnet._plots.curves import in_node_order
from jaxvbnet._results.prediction.alignment import Aligned, aligned
from jaxvbnet._results.preprocessing import fitted_samples

FITTED_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Trial:
    """One experiment. The samples before `first` are only the past of those that are scored."""

    part: Aligned
    predicted: Float[np.ndarray, "row node"]
    first: int


def trials(network: Network, y: Data, u: Data | None, is_new: bool, resources: dict[str, Any]) -> list[Trial]:
    """Unless the data are new, the network is inferred again from the start of each experiment, with its settings."""
    posterior = posterior_of(network)
    parts = aligned(posterior, y, u)
    frames, drives, predictor = [part.frame for part in parts], named_inputs(posterior, y, u, parts), network
    if is_new:
        firsts = [fitted_samples(posterior, part.values) for part in parts]
        if all(first == len(part.values) for part, first in zip(parts, firsts, strict=True)):
            raise InputError("the data that were given as new are those that the network was inferred from")
    else:
        firsts = [int(FITTED_SHARE * len(part.values)) for part in parts]
        predictor = Network(inferred_again(posterior, parts, drives, firsts, resources))
    like = 0 if posterior.separate and len(parts) != len(predictor.lags) else None
    predictions = predictor.predict(frames, drives, experiment=like)
    return [
        Trial(part, in_node_order(network, part, predicted), first)
        for part, predicted, first in zip(parts, predictions, firsts, strict=True)
    ]


def fitness(scored: list[Trial]) -> Float[np.ndarray, " node"]:
    """As `Network.fitness`, of the held-out samples alone."""
    errors, spreads = np.zeros((2, scored[0].predicted.shape[1]))
    for trial in scored:
        slots, rows = np.unique(trial.part.slots, return_index=True)
        predicted = trial.predicted[rows[slots >= trial.first]]
        actual = pd.DataFrame(trial.part.values[slots[slots >= trial.first], : len(errors)]).mask(np.isnan(predicted))
        errors += ((actual - predicted) ** 2).sum().to_numpy()
        spreads += ((actual.max() > actual.min()) * ((actual - actual.mean()) ** 2).sum()).to_numpy()
    if not spreads.any():
        raise InputError("too few held-out samples have a past that is long enough to predict them from")
    return 100 * (1 - np.sqrt(errors / np.where(spreads > 0, spreads, np.nan)))
