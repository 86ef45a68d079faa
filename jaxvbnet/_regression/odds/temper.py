"""Odds of links into nodes whose noise is correlated: the cause may be a link that is faster than the sampling."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, log_expit

from jaxvbnet._model.residuals import Residuals
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._results.odds import LinkOdds, Sources
from jaxvbnet._thresholds import THRESHOLDS

Nodes = Bool[np.ndarray, " node"]
Row = Float[np.ndarray, " source"]

_MOST_NODES = 2000  # whose partial correlations are worked out


def temper(fit: NetworkFit, tempered: Nodes, common_cause: bool) -> NetworkFit:
    """A partial correlation says that two nodes are linked, and their lagged evidence which way."""
    residuals = fit.residuals
    fit = with_busy_sources_discounted(fit, tempered) if common_cause else fit
    candidates = np.flatnonzero(tempered & residuals.testable)
    tied = candidates[np.argsort(-np.abs(residuals.correlations.size[candidates]), kind="stable")[:_MOST_NODES]]
    fast = dict(zip(tied, _fast_links(residuals, fit, tied), strict=True)) if len(tied) > 1 else {}

    def mixed(node: int, odds: LinkOdds) -> LinkOdds:
        if node not in fast:
            return odds.changed(lambda log_odds, _: _mixed(log_odds, np.zeros(len(log_odds))))
        chance = np.zeros(len(fit.varies))
        chance[tied] = fast[node]
        return odds.replaced(_mixed(odds.row(fit.varies), chance), fit.varies)

    return _with_odds(fit, tempered, mixed)


def capped(fit: NetworkFit, nodes: Nodes) -> NetworkFit:
    """No link into these nodes passes the default threshold, unless it is required. Their order stays."""

    def cap(log_odds: Row, _: Sources) -> Row:
        likely = (log_odds > 0) & (log_odds < np.inf)
        log_odds[likely] /= 1 + log_odds[likely] / float(np.log(THRESHOLDS.undersampled_odds))
        return log_odds

    return _with_odds(fit, nodes, lambda _, odds: odds.changed(cap))


def with_busy_sources_discounted(fit: NetworkFit, tempered: Nodes) -> NetworkFit:
    """A node that seems to drive `k` others may only feel their hidden cause first: divide its log odds by √k."""

    def probabilities(log_odds: Row) -> Row:
        return np.where(np.isfinite(log_odds), expit(log_odds), 0)

    children, of_all = np.zeros(len(fit.varies)), 0.0
    for odds in (fit.nodes[target].odds for target in np.flatnonzero(tempered)):
        unlisted = float(probabilities(np.array(odds.unlisted)))
        children[odds.listed if odds.listed.size else slice(None)] += probabilities(odds.values) - unlisted
        of_all += unlisted

    def discounted(log_odds: Row, sources: Sources) -> Row:
        likely = (log_odds > 0) & (sources < len(tempered))
        log_odds[likely] /= np.sqrt(1 + of_all + children[sources[likely]] - probabilities(log_odds[likely]))
        return log_odds

    return _with_odds(fit, tempered, lambda _, odds: odds.changed(discounted))


def _mixed(by_lags: Row, chance: Row) -> Row:
    """With the `chance` of a fast link, and that of being misled."""
    log_odds = by_lags.astype(float)
    is_open = np.isfinite(log_odds)
    lagged, chance = log_odds[is_open], chance[is_open]
    misled = THRESHOLDS.misleading_evidence / (1 + np.logaddexp(0, lagged) / THRESHOLDS.overwhelming_log_odds)
    with np.errstate(divide="ignore"):
        present = np.logaddexp(np.log(chance), np.log1p(-chance) + (log_expit(lagged) + np.log1p(-misled)))
    log_odds[is_open] = present - np.log1p(-chance) - np.log(misled + (1 - misled) * expit(-lagged))
    return log_odds


def _with_odds(fit: NetworkFit, chosen: Nodes, change: Callable[[int, LinkOdds], LinkOdds]) -> NetworkFit:
    nodes = list(fit.nodes)
    for node in np.flatnonzero(chosen).tolist():
        nodes[node] = replace(nodes[node], odds=change(node, nodes[node].odds))
    return replace(fit, nodes=tuple(nodes))


def _fast_links(
    residuals: Residuals, fit: NetworkFit, nodes: Int[np.ndarray, " tied"]
) -> Float[np.ndarray, "tied tied"]:
    """The probability of each, among `nodes`."""
    scores, weights = residuals.scores[:, nodes], residuals.design.weights
    covariance = scores.T @ scores
    precision = np.linalg.inv(covariance + len(nodes) * np.eye(len(nodes)))
    partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal())) * (1 - np.eye(len(nodes)))
    rows = residuals.counts[nodes] * (weights.tempering[nodes] if weights else 1)
    rows = np.minimum.outer(rows, rows)
    expected = rows * THRESHOLDS.typical_partial_correlation**2
    log_factor = -rows / 2 * np.log1p(-(partial**2)) * expected / (1 + expected) - np.log1p(expected) / 2
    tie = expit(log_factor - 2 * np.log(residuals.design.nodes))
    lagged = np.array([fit.nodes[node].odds.at(nodes, fit.varies) for node in nodes], float).clip(-1e9, 1e9)
    return THRESHOLDS.fast_link_share * tie * expit(lagged - lagged.T)
