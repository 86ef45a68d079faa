"""The scores of a batch of trials, in one stack."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._runtime.stacked import Stacked
from jaxvbnet._storage.sweep_checkpoint import Row
from jaxvbnet._types import Leaf

_SAMPLES_STEP = 128  # so that trials with other lags share a program


class Answer(NamedTuple):
    log_odds: Float[np.ndarray, " pair"]
    found: Bool[np.ndarray, " pair"]
    truth: Bool[np.ndarray, " pair"]
    actual: Float[np.ndarray, "sample node"]
    predicted: Float[np.ndarray, "sample node"]

    @classmethod
    def of(
        cls, ranking: np.ndarray, found: np.ndarray, truth: np.ndarray, *actual_and_predicted: np.ndarray
    ) -> "Answer":
        """From matrices. The series are put in units of each node's largest value, whose squares cannot overflow."""
        pairs = ~np.eye(len(truth), dtype=bool) | (len(truth) == 1)  # a lone node gets one pair, which is no link
        both = np.array(actual_and_predicted or np.full((2, 1, len(truth)), np.nan))
        both = both / np.maximum(np.abs(both[0]).max(axis=0), np.finfo(float).tiny)
        both = np.pad(both, [(0, 0), (0, -both.shape[1] % _SAMPLES_STEP), (0, 0)], constant_values=np.nan)
        between = ~np.eye(len(truth), dtype=bool)
        return cls(ranking[pairs].astype(float), (found & between)[pairs], (truth & between)[pairs], both[0], both[1])


class Scores(NamedTuple):
    """NaN where one is undefined."""

    links: Int[Leaf, ""]
    true_positives: Int[Leaf, ""]
    false_positives: Int[Leaf, ""]
    precision: Float[Leaf, ""]
    tpr: Float[Leaf, ""]
    aupr: Float[Leaf, ""]
    auroc: Float[Leaf, ""]
    fitness: Float[Leaf, ""]


def scores(
    log_odds: Float[Array, " pair"],
    found: Bool[Array, " pair"],
    truth: Bool[Array, " pair"],
    actual: Float[Array, "sample node"],
    predicted: Float[Array, "sample node"],
) -> Scores:
    """`predicted` is NaN where a sample does not count."""
    links, hits, misses = truth.sum(), jnp.sum(found & truth), jnp.sum(found & ~truth)
    precision, tpr = (jnp.where(count > 0, hits / count, 1) for count in (hits + misses, links))
    can_rank = (links > 0) & (links < len(truth)) & ~jnp.isnan(log_odds).any()
    aupr, auroc = (jnp.where(can_rank, area, jnp.nan) for area in _areas(log_odds, truth))
    return Scores(links, hits, misses, precision, tpr, aupr, auroc, _fitness(actual, predicted))


def _areas(log_odds: Float[Array, " pair"], truth: Bool[Array, " pair"]) -> tuple[Array, Array]:
    """Under the precision–recall curve, where tied pairs make one step, and under the ROC, where they count a half."""
    order = jnp.argsort(log_odds)
    ranked, is_link = log_odds[order], truth[order]
    below, up_to = (jnp.searchsorted(ranked, ranked, side).astype(int) for side in ("left", "right"))
    links_before, links = jnp.append(0, jnp.cumsum(is_link)), truth.sum()
    precisions = (links - links_before[below]) / (len(truth) - below)
    beaten = (below - links_before[below] + up_to - links_before[up_to]) / 2 / (len(truth) - links)
    return jnp.sum(precisions, where=is_link) / links, jnp.sum(beaten, where=is_link) / links


def _fitness(actual: Float[Array, "sample node"], predicted: Float[Array, "sample node"]) -> Array:
    actual = jnp.where(jnp.isnan(predicted), jnp.nan, actual)
    error, spread = (jnp.nansum((actual - other) ** 2, axis=0) for other in (predicted, jnp.nanmean(actual, axis=0)))
    varies = jnp.nanmax(actual, axis=0) > jnp.nanmin(actual, axis=0)
    return 100 * jnp.mean(jnp.where(varies, 1 - jnp.sqrt(error / spread), jnp.nan))


_scores = Stacked(scores)


def scored(answers: list[Answer]) -> list[Row]:
    found = _scores.over_each(answers, lambda *arrays: max(array.nbytes for array in arrays))
    return [{name: value.item() for name, value in scores._asdict().items()} for scores in found]
