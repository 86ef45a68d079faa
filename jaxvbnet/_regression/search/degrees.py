"""The prior on how many parents and children a node has, learnt from the rest of the network.

Degrees follow a Gamma distribution of unknown mean and spread, rounded down. Each node gets the prediction from the
other nodes alone, so its own data never count twice.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import gammainc, gammaln, logit

_LOG_MEANS = np.linspace(-1.5, 3.5, 26)
_LOG_MEAN_PRIOR = np.log(2.5), 1.0  # mean and standard deviation
_GAMMA_SHAPES = {1.0: 0.4, 2.5: 0.35, 8.0: 0.15, 30.0: 0.1}  # with their weights: from geometric degrees to equal ones
_ODD = 0.1  # the share of nodes that follow the first prior, whatever the others do
_MOST = 64  # beyond so many links, the first prior holds
_TINY = 1e-300
_LINKS_AT_ONCE = 8

ByDegree = Float[np.ndarray, "node degree"]
Counts = Int[np.ndarray, " node"]  # of the pairs that are left to the data
ByNodes = Callable[..., np.ndarray]  # like `at_once`, perhaps compiled, and a block of nodes at a time


def at_once(function: Callable[..., np.ndarray], by_node: tuple[np.ndarray, ...], *shared: np.ndarray) -> np.ndarray:
    return function(*by_node, *shared)


def parent_tilts(probability: sparse.csr_array, among: Counts, log_odds: float, run: ByNodes = at_once) -> ByDegree:
    """`[i, k]`: what to add to the log odds of node `i`'s parent number `k + 1`.

    `probability` must come from a prior that gives the k-th parent `k` times the odds `exp(log_odds)`.
    """
    degree = np.arange(min(len(among), _MOST))
    return _tilts(probability, among, degree * log_odds, run)


def child_tilts(probability: sparse.csr_array, among: Counts, run: ByNodes = at_once) -> ByDegree:
    """`[j, k]`: what to add to the log odds of node `j`'s child number `k + 1`."""
    degree, density = np.arange(min(len(among), _MOST)), (probability.sum() + 1) / (among.sum() + 2)
    return _tilts(probability.T.tocsr(), among, degree * logit(density) - gammaln(degree + 1), run)


def source_tilts(
    by_children: ByDegree, sources: Int[np.ndarray, " source"], children: Float[np.ndarray, " source"]
) -> Float[np.ndarray, " source"]:
    """What to add to the log odds of one more child of each of these sources, given their other children."""
    last = by_children.shape[1] - 1
    count = np.clip(children, 0, last)
    below, share = count.astype(int), count % 1
    return (1 - share) * by_children[sources, below] + share * by_children[sources, np.minimum(below + 1, last)]


def _tilts(probability: sparse.csr_array, among: Counts, first: Float[np.ndarray, " degree"], run: ByNodes) -> ByDegree:
    """For each row, the steps of `log (learnt prior / first prior)` from one degree to the next."""
    families, log_weights = _families(len(first))
    counts = _count_distribution(probability, len(first), run)
    groups = [(among == size, _ratios(families, first, size)) for size in np.unique(among).tolist()]
    log_likelihood, learnt = np.empty((len(among), len(families))), np.empty(counts.shape)
    for rows, ratios in groups:
        log_likelihood[rows] = run(log_likelihoods, (counts[rows],), ratios)
    log_posterior = log_weights + log_likelihood.sum(axis=0)
    for rows, ratios in groups:
        learnt[rows] = run(log_predictions, (log_likelihood[rows],), log_posterior, ratios)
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


def _count_distribution(probability: sparse.csr_array, degrees: int, run: ByNodes = at_once) -> ByDegree:
    """Of the number of links in each row, if they are independent. The last degree stands for all higher ones."""
    firsts, ends = probability.indptr[:-1], probability.indptr[1:]
    counts = np.eye(1, degrees).repeat(len(ends), axis=0)
    for done in range(0, (ends - firsts).max(), _LINKS_AT_ONCE):
        rows = np.flatnonzero(firsts + done < ends)
        places = firsts[rows, None] + done + np.arange(_LINKS_AT_ONCE)
        links = probability.data.take(places, mode="clip") * (places < ends[rows, None])
        counts[rows] = run(counts_with, (counts[rows], links))
    return counts


# These three take arrays of NumPy or of JAX, with a row for each node.


def counts_with(counts: Any, probabilities: Any) -> Any:  # noqa: ANN401
    """The distribution of a number of links, after further ones with these probabilities."""
    one_more = np.eye(counts.shape[1], k=1)
    one_more[-1, -1] = 1
    for own in probabilities.T[:, :, None]:
        counts = (1 - own) * counts + own * (counts @ one_more)
    return counts


def log_likelihoods(counts: Any, ratios: Any) -> Any:  # noqa: ANN401
    """Of each family, over that of the first prior."""
    return counts.__array_namespace__().log(counts @ ratios.T)


def log_predictions(log_likelihood: Any, log_posterior: Any, ratios: Any) -> Any:  # noqa: ANN401
    """`log (learnt prior / first prior)` of each degree, with the node's own likelihood taken out of the posterior."""
    xp, of_others = log_likelihood.__array_namespace__(), log_posterior - log_likelihood
    weights = xp.exp(of_others - of_others.max(axis=1, keepdims=True))
    return xp.log(weights @ ratios / weights.sum(axis=1, keepdims=True))
