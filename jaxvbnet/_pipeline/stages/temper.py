"""Probabilities for nodes whose noise is correlated: the cause may be a link that is faster than the sampling."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit, log_expit

from jaxvbnet._api.network import Network
from jaxvbnet._model.residuals import Residuals

Pairs = Float[np.ndarray, "node node"]

_FAST_SHARE = 0.8  # of the pairs that are tied within one sample; the others have a hidden common cause
_TYPICAL_TIE = 0.3  # a partial correlation
_MISLED = 0.03  # the chance that clear evidence misleads
_OVERWHELMING = 50.0  # log odds at which that chance halves, so that strong links keep their order
_CAP = float(np.log(9))
_MOST_NODES = 2000


def with_caution(residuals: Residuals, doubted: Bool[np.ndarray, " node"], confounded: bool) -> Network:
    """A tie says that two nodes are linked, and their lagged evidence which way. A tie alone reports no link."""
    network = shared_out(residuals.network, doubted) if confounded else residuals.network
    candidates = np.flatnonzero(doubted & residuals.testable)
    tied = candidates[np.argsort(-np.abs(residuals.correlations.size[candidates]), kind="stable")[:_MOST_NODES]]
    fast = dict(zip(tied, _fast_links(residuals, network, tied), strict=True)) if len(tied) > 1 else {}
    fits = list(network._fits)
    for node in np.flatnonzero(doubted):
        log_odds = fits[node].log_odds.astype(float)
        is_open, chance = np.isfinite(log_odds), np.zeros(len(log_odds))
        chance[tied] = fast.get(node, 0)
        lagged, chance = log_odds[is_open], chance[is_open]
        misled = _MISLED / (1 + np.logaddexp(0, lagged) / _OVERWHELMING)
        by_lags = log_expit(lagged) + np.log1p(-misled)
        with np.errstate(divide="ignore"):
            present = np.logaddexp(np.log(chance), np.log1p(-chance) + by_lags)
        log_odds[is_open] = present - np.log1p(-chance) - np.log(misled + (1 - misled) * expit(-lagged))
        fits[node] = replace(fits[node], log_odds=log_odds.astype(fits[node].log_odds.dtype))
    return replace(network, _fits=tuple(fits))


def capped(network: Network, nodes: Bool[np.ndarray, " node"]) -> Network:
    """No link into these nodes is more probable than 0.9, unless it is required. Their order stays."""
    fits = list(network._fits)
    for node in np.flatnonzero(nodes):
        log_odds = fits[node].log_odds.copy()
        likely = (log_odds > 0) & (log_odds < np.inf)
        log_odds[likely] /= 1 + log_odds[likely] / _CAP
        fits[node] = replace(fits[node], log_odds=log_odds)
    return replace(network, _fits=tuple(fits))


def shared_out(network: Network, doubted: Bool[np.ndarray, " node"]) -> Network:
    """A node that seems to drive `k` doubted nodes may only feel their hidden cause first: its evidence falls by √k."""
    fits, nodes = list(network._fits), len(doubted)

    def belief(target: int) -> Float[np.ndarray, " node"]:
        log_odds = fits[target].log_odds[:nodes]
        return np.where(np.isfinite(log_odds), expit(log_odds), 0)

    targets = np.flatnonzero(doubted).tolist()
    children = sum(map(belief, targets), np.zeros(nodes))
    for target in targets:
        log_odds = fits[target].log_odds.copy()
        log_odds[:nodes] /= np.where(log_odds[:nodes] > 0, np.sqrt(1 + children - belief(target)), 1)
        fits[target] = replace(fits[target], log_odds=log_odds)
    return replace(network, _fits=tuple(fits))


def _fast_links(residuals: Residuals, network: Network, nodes: np.ndarray) -> Pairs:
    """The probability of each, among `nodes`."""
    scores, weighting = residuals.scores[:, nodes], residuals.study.weighting
    covariance = scores.T @ scores
    precision = np.linalg.inv(covariance + len(nodes) * np.eye(len(nodes)))
    partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal())) * (1 - np.eye(len(nodes)))
    rows = residuals.counts[nodes] * (weighting.trust[nodes] if weighting else 1)
    rows = np.minimum.outer(rows, rows)
    expected = rows * _TYPICAL_TIE**2
    log_factor = -rows / 2 * np.log1p(-(partial**2)) * expected / (1 + expected) - np.log1p(expected) / 2
    tie = expit(log_factor - 2 * np.log(residuals.study.nodes))
    lagged = np.array([network._fits[node].log_odds[nodes] for node in nodes], float).clip(-1e9, 1e9)
    return _FAST_SHARE * tie * expit(lagged - lagged.T)
