"""The correlations between the nodes' residuals, a block of nodes at a time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from jaxvbnet._data.events import deviance_share
from jaxvbnet._thresholds import THRESHOLDS

_NODES_AT_ONCE = 512


class Correlations(NamedTuple):
    partner: Int[np.ndarray, " node"]  # the most correlated other node
    size: Float[np.ndarray, " node"]
    clear: Bool[np.ndarray, " node"]  # beyond chance, and not harmless


def strongest(
    scores: Float[np.ndarray, "row node"], dof: Float[np.ndarray, " node"], of_events: Bool[np.ndarray, " node"]
) -> Correlations:
    """Between nodes `of_events`, a large correlation can be a chance coincidence or two."""
    norms, nodes = np.sqrt(np.einsum("tn,tn->n", scores, scores)), scores.shape[1]
    unit = (scores / np.where(norms > 0, norms, 1)).astype(np.float32)
    partner, size = np.zeros(nodes, int), np.zeros(nodes)
    for first in range(0, nodes, _NODES_AT_ONCE):
        block = unit[:, first : first + _NODES_AT_ONCE].T @ unit
        own = np.arange(len(block))
        block[own, first + own] = 0
        partner[first + own] = np.abs(block).argmax(axis=1)
        size[first + own] = block[own, partner[first + own]]
    tested = max(int(np.count_nonzero(norms)), 2)
    z = np.arctanh(np.minimum(np.abs(size), 1 - 1e-9)) * np.sqrt(np.maximum(dof, dof[partner]).clip(0))
    for node in np.flatnonzero(of_events | of_events[partner]):
        z[node] *= np.sqrt(deviance_share(len(unit) * np.sum((unit[:, node] * unit[:, partner[node]]) ** 2) - 1))
    return Correlations(
        partner,
        size,
        (z > -ndtri(THRESHOLDS.false_alarms / tested / (tested - 1)))
        & (np.abs(size) > THRESHOLDS.harmless_correlation),
    )
