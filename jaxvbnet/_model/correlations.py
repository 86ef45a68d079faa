"""The correlations of the nodes' residuals with each other, and with their own past."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._data.events import deviance_share
from jaxvbnet._numerics.namespaces import numpy_of, special_of
from jaxvbnet._thresholds import THRESHOLDS
from jaxvbnet._types import Leaf

_NODES_AT_ONCE = 512
WHITE_LAGS = 10  # at most

Scores = Float[np.ndarray, "row node"]
ByNode = Float[np.ndarray, " node"]


class Correlations(NamedTuple):
    partner: Int[np.ndarray, " node"]  # the most correlated other node
    size: Float[np.ndarray, " node"]
    clear: Bool[np.ndarray, " node"]  # beyond chance, and not harmless


class LagSums(NamedTuple):
    """Of each node's scores times their own past, within experiments."""

    products: Float[Leaf, "lag node"]  # with what centring took away
    squared_products: Float[Leaf, "lag node"]
    energy: Float[Leaf, " node"]  # the sum of squares
    rows: int


def white_lags(samples: list[int]) -> int:
    return int(np.clip(np.median(samples) // 8, 1, WHITE_LAGS))


def lag_sums(scores: Scores, spans: list[slice]) -> LagSums:
    lags = white_lags([span.stop - span.start for span in spans])
    sums, squares, squared = *np.zeros((2, lags, scores.shape[1])), scores**2
    for span in spans:
        part, own_squared = scores[span], squared[span]
        expected = own_squared.sum(axis=0) / np.maximum(np.count_nonzero(part, axis=0), 1)
        for lag in range(1, min(lags + 1, len(part))):
            sums[lag - 1] += np.einsum("tn,tn->n", part[lag:], part[:-lag]) + expected
            squares[lag - 1] += np.einsum("tn,tn->n", own_squared[lag:], own_squared[:-lag])
    return LagSums(sums, squares, squared.sum(axis=0), len(scores))


def strongest(scores: Scores, dof: ByNode, of_events: Bool[np.ndarray, " node"]) -> Correlations:
    energy, nodes = np.einsum("tn,tn->n", scores, scores), scores.shape[1]
    unit = (scores / np.sqrt(np.where(energy > 0, energy, 1))).astype(np.float32)
    partner, size = np.zeros(nodes, int), np.zeros(nodes)
    for first in range(0, nodes, _NODES_AT_ONCE):
        block = unit[:, first : first + _NODES_AT_ONCE].T @ unit
        places = np.arange(len(block))
        block[places, first + places] = 0
        partner[first + places] = np.abs(block).argmax(axis=1)
        size[first + places] = block[places, partner[first + places]]
    return judged(partner, size, scores, energy, dof, of_events)


def judged(
    partner: Int[np.ndarray, " node"],
    size: ByNode,
    scores: Scores,
    energy: ByNode,
    dof: ByNode,
    of_events: Bool[np.ndarray, " node"],
) -> Correlations:
    """Between nodes `of_events`, a large correlation can be a chance coincidence or two."""
    shares = np.ones(len(size))
    for node in np.flatnonzero(of_events | of_events[partner]):
        together = np.sum((scores[:, node] * scores[:, partner[node]]) ** 2)
        shares[node] = deviance_share(len(scores) * together / (energy[node] * energy[partner[node]] or 1) - 1)
    return Correlations(partner, size, is_clear(partner, size, energy, dof, shares))


def is_clear(partner: Leaf, size: Leaf, energy: Leaf, dof: Leaf, shares: Leaf = 1.0) -> Bool[Leaf, " node"]:
    """Whether each correlation is beyond chance, by Fisher's z, and not harmless. So much of its evidence counts."""
    xp, special = numpy_of(size), special_of(size)
    tested = xp.maximum(xp.count_nonzero(energy), 2)
    z = xp.arctanh(xp.minimum(xp.abs(size), 1 - 1e-7)) * xp.sqrt(xp.maximum(dof, dof[partner]).clip(0) * shares)
    beyond_chance = z > -special.ndtri(THRESHOLDS.false_alarms / tested / (tested - 1))
    return beyond_chance & (xp.abs(size) > THRESHOLDS.harmless_correlation)


def whiteness(found: LagSums, of_events: Leaf) -> tuple[Float[Leaf, " node"], Bool[Leaf, " node"]]:
    """The largest autocorrelation, and whether a portmanteau test fails that measures each sum by its own variance.

    For a node `of_events` that is no less than the expected one, since most lags hold no coincidence at all.
    """
    xp, sums, (lags, nodes) = numpy_of(found.products), found.products, found.products.shape
    squares = xp.maximum(found.squared_products, of_events * found.energy**2 / found.rows)
    chance = special_of(sums).gammaincc(lags / 2, xp.sum(sums**2 / xp.where(squares > 0, squares, np.inf), axis=0) / 2)
    largest = xp.take_along_axis(sums, xp.abs(sums).argmax(axis=0)[None], 0)[0] / xp.maximum(found.energy, 1)
    return largest, (chance < THRESHOLDS.false_alarms / nodes) & (xp.abs(largest) > THRESHOLDS.harmless_correlation)
