"""Tests of a fit's residuals for what a model that bends could mend. Each gives a false alarm in one network of 500."""

import numpy as np
from scipy.special import chdtrc, ndtri

from jaxvbnet._inference.correlations import FALSE_ALARMS
from jaxvbnet._inference.residuals import Residuals

_EXCESS_KURTOSIS = 0.5  # less does no harm, however clear it is
_HARMFUL_SHARE = 0.05  # of a node's squared errors, in a single one
_SMALLEST_GAIN = 0.02  # of the noise variance, for a curve to be worth its cost
_CURVED_LAGS = 3
_MOST_ROWS, _ALL_PAIRS = 20_000, 300


def heavy_tails(residuals: Residuals) -> bool:
    """By the largest error of all, or by the kurtosis pooled over the nodes."""
    if not (nodes := residuals.testable).any():
        return False
    squares = residuals.weights * residuals.errors**2 / np.where(nodes, residuals.variance, np.inf)
    count = residuals.counts[nodes].sum()
    kurtosis = np.einsum("tn,tn->", squares, squares) / count - 3
    far = squares.max() > max(ndtri(FALSE_ALARMS / 4 / count) ** 2, _HARMFUL_SHARE * residuals.counts.max())
    return bool(far or kurtosis > max(_EXCESS_KURTOSIS, 4 * np.sqrt(24 / count)))


def unequal_noise(residuals: Residuals) -> bool:
    """Bartlett's test between the experiments, pooled over the nodes."""
    nodes, spans = residuals.testable, residuals.spans
    if len(spans) == 1 or not nodes.any():
        return False
    freedom = np.array([np.count_nonzero(residuals.weights[span][:, nodes], axis=0) - 1 for span in spans]).clip(0)
    sums = np.array([np.sum(residuals.scores[span][:, nodes] ** 2, axis=0) for span in spans])
    used = (freedom > 0) & (sums > 0)
    ratios = sums / np.maximum(freedom, 1) * (freedom.sum(axis=0) / sums.sum(axis=0))
    statistic = -np.sum(freedom[used] * np.log(ratios[used]) / (1 + 1 / (3 * freedom[used])))
    return bool(chdtrc(max(used.sum() - nodes.sum(), 1), statistic) < FALSE_ALARMS and statistic > 0.02 * freedom.sum())


def curved(residuals: Residuals) -> bool:
    """Whether the errors follow the square or the saturation of a channel: any in a small network, or a parent."""
    study, rows = residuals.study, slice(_MOST_ROWS)
    scores, x = (
        residuals.scores[rows],
        np.vstack([series[rows, : study.channels] for series in study.experiments])[rows],
    )
    targets = np.concatenate([np.full(len(model.sources), model.node) for model in residuals.models])
    sources = np.concatenate([model.sources for model in residuals.models]) % study.channels
    small, largest, tests = study.channels <= _ALL_PAIRS, 0.0, 0
    for curve in (np.minimum(x**2, 9), np.tanh(1.5 * x)):
        curve = curve - x * np.einsum("tc,tc->c", curve, x) / np.maximum(np.einsum("tc,tc->c", x, x), 1e-12)
        curve -= curve.mean(axis=0)
        for lag in range(1, min(_CURVED_LAGS, max(residuals.network.lags)) + 1 if small else 2):
            later, earlier = scores[lag:], curve[:-lag]
            if small:
                sums, squares = later.T @ earlier, (later**2).T @ earlier**2
            else:
                products = later.T[targets] * earlier.T[sources]
                sums, squares = products.sum(axis=1), np.einsum("pt,pt->p", products, products)
            largest, tests = max(largest, np.max(sums**2 / (squares + 1e-6), initial=0)), tests + sums.size
    return bool(tests and largest > max(ndtri(FALSE_ALARMS / 2 / tests) ** 2, _SMALLEST_GAIN * len(scores)))
