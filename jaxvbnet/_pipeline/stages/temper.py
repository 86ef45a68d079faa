"""Odds of links into nodes whose noise is correlated: the cause may be a link that is faster than the sampling."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, log_expit

from jaxvbnet._model.residuals import Residuals
from jaxvbnet._pipeline.stages.fit import NetworkFit
from jaxvbnet._thresholds import THRESHOLDS

Nodes = Bool[np.ndarray, " node"]
Row = Float[np.ndarray, " channel"]

_MOST_NODES = 2000  # whose partial correlations are worked out


def temper(fit: NetworkFit, tempered: Nodes, common_cause: bool) -> NetworkFit:
    """A partial correlation says that two nodes are linked, and their lagged evidence which way."""
    residuals = fit.residuals
    fit = with_busy_sources_discounted(fit, tempered) if common_cause else fit
    candidates = np.flatnonzero(tempered & residuals.testable)
    tied = candidates[np.argsort(-np.abs(residuals.correlations.size[candidates]), kind="stable")[:_MOST_NODES]]
    fast = dict(zip(tied, _fast_links(residuals, fit, tied), strict=True)) if len(tied) > 1 else {}

    def mixed(node: int, row: Row) -> Row:
        log_odds = row.astype(float)
        is_open, chance = np.isfinite(log_odds), np.zeros(len(log_odds))
        chance[tied] = fast.get(node, 0)
        lagged, chance = log_odds[is_open], chance[is_open]
        misled = THRESHOLDS.misleading_evidence / (1 + np.logaddexp(0, lagged) / THRESHOLDS.overwhelming_log_odds)
        by_lags = log_expit(lagged) + np.log1p(-misled)
        with np.errstate(divide="ignore"):
            present = np.logaddexp(np.log(chance), np.log1p(-chance) + by_lags)
        log_odds[is_open] = present - np.log1p(-chance) - np.log(misled + (1 - misled) * expit(-lagged))
        return log_odds

    return _with_rows(fit, tempered, mixed)


def capped(fit: NetworkFit, nodes: Nodes) -> NetworkFit:
    """No link into these nodes passes the default threshold, unless it is required. Their order stays."""

    def cap(_: int, log_odds: Row) -> Row:
        likely = (log_odds > 0) & (log_odds < np.inf)
        log_odds[likely] /= 1 + log_odds[likely] / float(np.log(THRESHOLDS.undersampled_odds))
        return log_odds

    return _with_rows(fit, nodes, cap)


def with_busy_sources_discounted(fit: NetworkFit, tempered: Nodes) -> NetworkFit:
    """A node that seems to drive `k` others may only feel their hidden cause first: divide its log odds by √k."""
    nodes = len(tempered)

    def probabilities(row: Row) -> Float[np.ndarray, " node"]:
        return np.where(np.isfinite(row[:nodes]), expit(row[:nodes]), 0)

    rows = (fit.nodes[target].odds.row(fit.varies) for target in np.flatnonzero(tempered))
    children = sum(map(probabilities, rows), np.zeros(nodes))

    def discounted(_: int, row: Row) -> Row:
        row[:nodes] /= np.where(row[:nodes] > 0, np.sqrt(1 + children - probabilities(row)), 1)
        return row

    return _with_rows(fit, tempered, discounted)


def _with_rows(fit: NetworkFit, chosen: Nodes, change: Callable[[int, Row], Row]) -> NetworkFit:
    """One dense row of log odds exists at a time."""
    nodes = list(fit.nodes)
    for node in np.flatnonzero(chosen).tolist():
        odds = nodes[node].odds
        nodes[node] = replace(nodes[node], odds=odds.replaced(change(node, odds.row(fit.varies)), fit.varies))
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
