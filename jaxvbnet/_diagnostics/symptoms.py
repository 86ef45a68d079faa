"""Tests of a fit's residuals for what a model that bends could mend. Each gives a false alarm in one network of 500."""

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, ndtri

from jaxvbnet._model.correlations import FALSE_ALARMS
from jaxvbnet._model.residuals import Residuals

ByChannel = Float[np.ndarray, "channel row"]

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
    scores = np.ascontiguousarray(residuals.scores[rows].T)
    x = np.vstack([series[rows, : study.channels] for series in study.experiments])[rows].T.copy()
    lags = range(1, min(_CURVED_LAGS, max(residuals.network.lags)) + 1)

    def statistics(curve: ByChannel) -> Float[np.ndarray, " test"]:
        curve -= x * (np.vecdot(curve, x) / np.maximum(np.vecdot(x, x), 1e-12))[:, None]
        curve -= curve.mean(axis=1, keepdims=True)
        if study.channels <= _ALL_PAIRS:
            return np.ravel([_trace(scores[:, lag:], curve[:, :-lag]) for lag in lags])
        parents = ((model.node, model.sources % study.channels) for model in residuals.models)
        return np.concatenate([_trace(scores[node, 1:], curve[own, :-1]) for node, own in parents])

    found = np.concatenate([statistics(np.minimum(x**2, 9)), statistics(np.tanh(1.5 * x))])
    limit = max(ndtri(FALSE_ALARMS / 2 / max(found.size, 1)) ** 2, _SMALLEST_GAIN * scores.shape[1])
    return bool(found.max(initial=0) > limit)


def _trace(later: Float[np.ndarray, "*node row"], earlier: ByChannel) -> Float[np.ndarray, "*node channel"]:
    """The square of each sum of products, over its own variance."""
    return (later @ earlier.T) ** 2 / (later**2 @ (earlier**2).T + 1e-6)
