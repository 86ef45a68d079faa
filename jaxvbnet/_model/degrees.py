"""The prior on how many parents and children a node has, learnt from the rest of the network.

Degrees follow a Gamma distribution of unknown mean and spread, rounded down. Each node gets the prediction from the
other nodes alone, so its own data never count twice.
"""

from functools import cache

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import gammainc, gammaln, logit, softmax

_LOG_MEANS = np.linspace(-1.5, 3.5, 26)
_LOG_MEAN_PRIOR = np.log(2.5), 1.0  # mean and standard deviation
_GAMMA_SHAPES = {1.0: 0.4, 2.5: 0.35, 8.0: 0.15, 30.0: 0.1}  # with their weights: from geometric degrees to equal ones
_ODD = 0.1  # the share of nodes that follow the first prior, whatever the others do
_MOST = 64  # beyond so many links, the first prior holds
_TINY = 1e-300

ByDegree = Float[np.ndarray, "node degree"]
Counts = Int[np.ndarray, " node"]  # of the pairs that are left to the data


def parent_tilts(probability: sparse.csr_array, among: Counts, log_odds: float) -> ByDegree:
    """`[i, k]`: what to add to the log odds of node `i`'s parent number `k + 1`.

    `probability` must come from a prior that gives the k-th parent `k` times the odds `exp(log_odds)`.
    """
    degree = np.arange(min(len(among), _MOST))
    return _tilts(probability, among, degree * log_odds)


def child_tilts(probability: sparse.csr_array, among: Counts) -> ByDegree:
    """`[j, k]`: what to add to the log odds of node `j`'s child number `k + 1`."""
    degree, density = np.arange(min(len(among), _MOST)), (probability.sum() + 1) / (among.sum() + 2)
    return _tilts(probability.T.tocsr(), among, degree * logit(density) - gammaln(degree + 1))


def source_tilts(
    by_children: ByDegree, sources: Int[np.ndarray, " source"], children: Float[np.ndarray, " source"]
) -> Float[np.ndarray, " source"]:
    """What to add to the log odds of one more child of each of these sources, given their other children."""
    last = by_children.shape[1] - 1
    count = np.clip(children, 0, last)
    below, share = count.astype(int), count % 1
    return (1 - share) * by_children[sources, below] + share * by_children[sources, np.minimum(below + 1, last)]


def _tilts(probability: sparse.csr_array, among: Counts, first: Float[np.ndarray, " degree"]) -> ByDegree:
    """For each row, the steps of `log (learnt prior / first prior)` from one degree to the next."""
    families, log_weights = _families(len(first))
    counts = _count_distribution(probability, len(first))
    groups = [(among == size, _ratios(families, first, size)) for size in np.unique(among).tolist()]
    log_likelihood, learnt = np.empty((len(among), len(families))), np.empty(counts.shape)
    for rows, ratios in groups:
        log_likelihood[rows] = np.log(counts[rows] @ ratios.T)
    posterior = softmax(log_weights + log_likelihood.sum(axis=0) - log_likelihood, axis=1)
    for rows, ratios in groups:
        learnt[rows] = np.log(posterior[rows] @ ratios)
    return np.diff(learnt, append=learnt[:, -1:]) * (np.arange(len(first)) < among[:, None])


def _ratios(
    families: Float[np.ndarray, "family degree"], first: Float[np.ndarray, " degree"], among: int
) -> Float[np.ndarray, "family degree"]:
    """Each family over the first prior, which gives a degree `exp(first)` for each *ordered* choice of links."""
    degree = np.arange(len(first))
    log_choices = gammaln(among + 1) - gammaln(np.maximum(among - degree + 1, 0))  # −∞ if there are too few
    # A family thins out as the first prior does when few nodes are left to choose from.
    per_choice = np.log(families) - degree * np.log(max(among, 1))
    per_choice -= np.logaddexp.reduce(per_choice + log_choices, axis=1, keepdims=True)
    log_ratios = per_choice - (first - np.logaddexp.reduce(first + log_choices))
    return _ODD + (1 - _ODD) * np.exp(np.minimum(log_ratios, -np.log(_TINY) / 2))


@cache
def _families(degrees: int) -> tuple[Float[np.ndarray, "family degree"], Float[np.ndarray, " family"]]:
    """Each one's distribution, and its log prior weight."""
    log_mean, shape = (grid.reshape(-1, 1) for grid in np.meshgrid(_LOG_MEANS, list(_GAMMA_SHAPES)))
    below = gammainc(shape, np.arange(degrees + 1) * shape / np.exp(log_mean))
    centre, sd = _LOG_MEAN_PRIOR
    log_weights = np.log(list(_GAMMA_SHAPES.values()))[:, None] - ((_LOG_MEANS - centre) / sd) ** 2 / 2
    return np.maximum(np.diff(below), _TINY), log_weights.ravel()


def _count_distribution(probability: sparse.csr_array, degrees: int) -> ByDegree:
    """Of the number of links in each row, if they are independent. The last degree stands for all higher ones."""
    listed = np.diff(probability.indptr)
    counts = np.eye(1, degrees).repeat(len(listed), axis=0)
    for place in range(listed.max()):
        rows = np.flatnonzero(listed > place)
        moving = counts[rows, :-1] * probability.data[probability.indptr[rows] + place, None]
        counts[rows, :-1] -= moving
        counts[rows, 1:] += moving
    return counts
