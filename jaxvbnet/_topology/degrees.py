"""The prior on how many parents and children a node has, learnt from the rest of the network.

Degrees follow a Gamma distribution of unknown mean and spread, rounded down. Each node gets the prediction from the
other nodes alone, so its own data never count twice.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammainc, gammaln, logit, logsumexp, softmax

_LOG_MEANS = np.linspace(-1.5, 3.5, 26)
_LOG_MEAN_PRIOR = np.log(2.5), 1.0  # mean and standard deviation
_GAMMA_SHAPES = {1.0: 0.4, 2.5: 0.35, 8.0: 0.15, 30.0: 0.1}  # with their weights: from geometric degrees to equal ones
_ODD = 0.1  # the share of nodes that follow the first prior, whatever the others do
_MOST = 64  # beyond so many links, the first prior holds
_TINY = 1e-300

Pairs = Float[np.ndarray, "node node"]
Mask = Bool[np.ndarray, "node node"]  # the pairs that are left to the data; the others have no probability
ByDegree = Float[np.ndarray, "node degree"]


def parent_tilts(probability: Pairs, open_pairs: Mask, log_odds: float) -> ByDegree:
    """`[i, k]`: what to add to the log odds of node `i`'s parent number `k + 1`.

    `probability` must come from a prior that gives the k-th parent `k` times the odds `exp(log_odds)`.
    """
    degree = np.arange(min(len(probability), _MOST))
    return _tilts(probability, open_pairs, degree * log_odds)


def source_tilts(probability: Pairs, open_pairs: Mask) -> Pairs:
    """`[i, j]`: what to add to the log odds of `j → i`, given `j`'s other children. Each row's mean odds stay."""
    degree, density = np.arange(min(len(probability), _MOST)), (probability.sum() + 1) / (open_pairs.sum() + 2)
    by_degree = _tilts(probability.T, open_pairs.T, degree * logit(density) - gammaln(degree + 1))
    other_children = probability.sum(axis=0) - probability
    tilts = np.column_stack([np.interp(other_children[:, j], degree, steps) for j, steps in enumerate(by_degree)])
    mean = np.sum(np.exp(tilts) * open_pairs, axis=1) / np.maximum(open_pairs.sum(axis=1), 1)
    return np.where(open_pairs, tilts - np.log(mean + _TINY)[:, None], 0)


def _tilts(probability: Pairs, open_pairs: Mask, first: Float[np.ndarray, " degree"]) -> ByDegree:
    """For each row, the steps of `log (learnt prior / first prior)` from one degree to the next.

    The first prior gives a degree `exp(first)` for each *ordered* choice of so many links.
    """
    degree, among = np.arange(len(first)), open_pairs.sum(axis=1, keepdims=True)
    log_choices = gammaln(among + 1) - gammaln(np.maximum(among - degree + 1, 0))  # −∞ if there are too few
    families, log_weights = _families(len(first))
    # A family thins out as the first prior does when few nodes are left to choose from.
    per_choice = np.log(families) - degree * np.log(np.maximum(among, 1))[:, None]
    per_choice -= logsumexp(per_choice + log_choices[:, None], axis=2, keepdims=True)
    log_ratios = per_choice - (first - logsumexp(first + log_choices, axis=1, keepdims=True))[:, None]
    ratios = _ODD + (1 - _ODD) * np.exp(np.minimum(log_ratios, -np.log(_TINY) / 2))

    log_likelihood = np.log(np.einsum("ifk,ik->if", ratios, _count_distribution(probability, len(first))))
    posterior = softmax(log_weights + log_likelihood.sum(axis=0) - log_likelihood, axis=1)
    steps = np.diff(np.log(np.einsum("if,ifk->ik", posterior, ratios)))
    return np.pad(steps * (degree[1:] <= among), [(0, 0), (0, 1)])


def _families(degrees: int) -> tuple[Float[np.ndarray, "family degree"], Float[np.ndarray, " family"]]:
    """Each one's distribution, and its log prior weight."""
    log_mean, shape = (grid.reshape(-1, 1) for grid in np.meshgrid(_LOG_MEANS, list(_GAMMA_SHAPES)))
    below = gammainc(shape, np.arange(degrees + 1) * shape / np.exp(log_mean))
    centre, sd = _LOG_MEAN_PRIOR
    log_weights = np.log(list(_GAMMA_SHAPES.values()))[:, None] - ((_LOG_MEANS - centre) / sd) ** 2 / 2
    return np.maximum(np.diff(below), _TINY), log_weights.ravel()


def _count_distribution(probability: Pairs, degrees: int) -> ByDegree:
    """Of the number of links in each row, if they are independent. The last degree stands for all higher ones."""
    counts = np.eye(1, degrees).repeat(len(probability), axis=0)
    for column in probability.T:
        moving = counts[:, :-1] * column[:, None]
        counts[:, :-1] -= moving
        counts[:, 1:] += moving
    return counts
