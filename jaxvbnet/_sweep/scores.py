"""The scores of a batch of trials, in one stack."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._api.network import Network
from jaxvbnet._runtime.stacked import Stacked
from jaxvbnet._storage.sweep_checkpoint import Row
from jaxvbnet._sweep import areas as core
from jaxvbnet._sweep.setting import Recording

_scores = Stacked(core.scores)

_SAMPLES_STEP = 128  # so that trials with other lags share a program


class Outcome(NamedTuple):
    log_odds: Float[np.ndarray, " pair"]
    found: Bool[np.ndarray, " pair"]
    truth: Bool[np.ndarray, " pair"]
    actual: Float[np.ndarray, "sample node"]
    predicted: Float[np.ndarray, "sample node"]


def outcome_of(network: Network, truth: Bool[np.ndarray, "node node"], fresh: Recording) -> Outcome:
    """In units of each node's largest value, whose squares cannot overflow."""
    pairs = ~np.eye(len(truth), dtype=bool) | (len(truth) == 1)  # a lone node gets one pair, which is no link
    both = np.full((2, _SAMPLES_STEP * -(-len(fresh.y) // _SAMPLES_STEP), len(truth)), np.nan)
    if not np.isnan(network.noise_sd).any():
        both[:, : len(fresh.y)] = fresh.y, network.predict(fresh.y, fresh.u if fresh.u.size else None)
    actual, predicted = both / np.maximum(np.abs(fresh.y).max(axis=0), np.finfo(float).tiny)
    return Outcome(network.log_odds[pairs].astype(float), network.adjacency[pairs], truth[pairs], actual, predicted)


def scored(outcomes: list[Outcome]) -> list[Row]:
    found = _scores.over_each(outcomes, lambda *arrays: max(own.nbytes for own in arrays))
    return [{name: value.item() for name, value in own._asdict().items()} for own in found]
