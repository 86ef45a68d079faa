"""Which pairs are linked, by the partial correlations of the series themselves."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import log_expit, logsumexp

Matrix = Float[np.ndarray, "node node"]

# The prior, on Fisher's z. Hidden causes and misfit scatter the unlinked pairs, and the data say how far.
_SCATTERS, _TYPICAL_SCATTER = (0, 0.02, 0.04, 0.07, 0.1, 0.15), 0.02
_SIZES, _SIZE_SPREAD = (0.15, 0.25, 0.35, 0.5), 0.45  # of a linked pair; the spread is relative
_POSITIVE_SHARES = 0.1, 0.5, 0.9
_NEIGHBOURS = 2.0  # that a node is expected to have
_SWEEPS, _MOST_LAGS = 10, 200


@dataclass(frozen=True, eq=False)
class SameSampleGraph:
    log_odds: Matrix
    explained: float  # the share of the nodes' mutual information within a sample that the likely pairs account for


def same_sample_graph(series: Float[np.ndarray, "sample node"], log_prior: Matrix) -> SameSampleGraph:
    """The series are standardised. `log_prior` is −∞ for a forbidden pair, +∞ for a required one, and else zero."""
    samples, nodes = series.shape
    correlation = (series.T @ series + np.eye(nodes)) / (samples + 1)
    precision = np.linalg.inv(correlation)
    is_open, density = np.triu(np.isfinite(log_prior), 1), min(_NEIGHBOURS / (nodes - 1), 0.5)
    z = np.arctanh(-(precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal())))[is_open])
    variances = _inflation(series @ precision) / max(samples - nodes, 1)
    log_odds = np.zeros((nodes, nodes))
    log_odds[is_open] = _log_odds(z, variances[is_open], density)
    log_odds = log_odds + log_odds.T + log_prior
    absent = (log_odds < 0) & np.triu(np.ones((nodes, nodes), bool), 1)
    by_chance, total = variances[absent].sum(), -np.linalg.slogdet(correlation)[1]
    kept = -np.linalg.slogdet(_completed(correlation, log_odds > 0))[1]
    return SameSampleGraph(log_odds, float(np.clip(kept / max(total - by_chance, 1e-9), 0, 1)))


def _log_odds(z: np.ndarray, variances: np.ndarray, density: float) -> Float[np.ndarray, " pair"]:
    """Under a mixture of unlinked and linked pairs, averaged over its parameters on a grid."""

    def normal(mean: float, sd: float) -> np.ndarray:
        return -((z - mean) ** 2 / (variances + sd**2) + np.log(variances + sd**2)) / 2

    weights, ratios = [], []
    for scatter, size, positive in product(_SCATTERS, _SIZES, _POSITIVE_SHARES):
        up, down = (normal(sign * size, _SIZE_SPREAD * size) for sign in (1, -1))
        far = normal(0, 1.0)  # a few pairs are nearly copies
        linked = logsumexp([up, down, far], axis=0, b=np.array([0.9 * positive, 0.9 * (1 - positive), 0.1])[:, None])
        linked, unlinked = linked + np.log(density), normal(0, scatter) + np.log1p(-density)
        weights.append(np.logaddexp(linked, unlinked).sum() - scatter / _TYPICAL_SCATTER)
        ratios.append(linked - unlinked)
    present, absent = (
        logsumexp(np.array(weights)[:, None] + log_expit(sign * np.array(ratios)), 0) for sign in (1, -1)
    )
    return present - absent


def _inflation(residuals: Float[np.ndarray, "sample node"]) -> Matrix:
    """Bartlett's factor: how much the series' memory widens the error of each correlation."""
    samples, lags = len(residuals), min(len(residuals) // 10, _MOST_LAGS)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(residuals, 2 * samples, axis=0)) ** 2, axis=0)[: lags + 1]
    memory = covariances[1:] / np.maximum(covariances[0], 1e-12)
    return np.maximum(1 + 2 * memory.T * np.linspace(1, 0, lags + 2)[1:-1] @ memory, 1)


def _completed(correlation: Matrix, linked: Bool[np.ndarray, "node node"]) -> Matrix:
    """The most likely covariance under which the other pairs have no partial correlation."""
    fitted = correlation.copy()
    for _ in range(_SWEEPS):
        for node, neighbours in enumerate(map(np.flatnonzero, linked)):
            column = fitted[:, neighbours] @ np.linalg.solve(
                fitted[np.ix_(neighbours, neighbours)], correlation[neighbours, node]
            )
            column[node] = correlation[node, node]
            fitted[node] = fitted[:, node] = column
    return fitted
