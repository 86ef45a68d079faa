"""Whether the errors follow a channel in one part of the data, and the opposite way in another."""

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, ndtri

from jaxvbnet._model.residuals import CLIP, Residuals
from jaxvbnet._thresholds import THRESHOLDS

Sums = Float[np.ndarray, "part lag node channel"]

_LAGS, _BLOCKS = 3, 16


def differ_between_experiments(residuals: Residuals) -> bool:
    """By the scatter of each product over the experiments."""
    products, variances = _sums(residuals, residuals.spans)
    scatter = np.sum(products**2 / variances, axis=0) - products.sum(axis=0) ** 2 / variances.sum(axis=0)
    dof = len(products) - 1
    least = THRESHOLDS.curve_gain * residuals.counts.max()
    return bool(scatter.max() - dof > least and chdtrc(dof, scatter.max()) < THRESHOLDS.false_alarms / scatter.size)


def time_of_change(residuals: Residuals) -> int | None:
    """The row at which a product's running sum is farthest from a straight line, if that is beyond chance."""
    rows, shortest = len(residuals.scores), THRESHOLDS.shortest_part
    edges = np.linspace(0, rows, _BLOCKS + 1).astype(int)
    z = _contrasts(*_sums(residuals, list(map(slice, edges[:-1], edges[1:]))))
    if z.max() < max(-ndtri(THRESHOLDS.false_alarms / 2 / z.size), np.sqrt(THRESHOLDS.curve_gain * rows)):
        return None
    _, lag, node, channel = np.unravel_index(z.argmax(), z.shape)
    products = residuals.scores[:, node] * _whitened_pasts(residuals)[lag, :, channel]
    by_row = _contrasts(products, np.full(rows, products.var()))
    return int(np.clip(by_row.argmax() + 1, shortest, rows - shortest))


def _contrasts(products: Float[np.ndarray, "part *test"], variances: Float[np.ndarray, "part *test"]) -> np.ndarray:
    """Between the parts before and after each cut, in standard errors."""
    sums, weights = products.cumsum(axis=0), variances.cumsum(axis=0)
    shares = weights[:-1] / weights[-1]
    return np.abs(sums[:-1] - shares * sums[-1]) / np.sqrt(np.maximum(weights[:-1] * (1 - shares), 1e-9))


def _sums(residuals: Residuals, parts: list[slice]) -> tuple[Sums, Sums]:
    """The products and their variances, which are no less than independence would make them."""
    scores, pasts = residuals.scores.astype(np.float32), _whitened_pasts(residuals)
    products = np.array([scores[part].T @ pasts[:, part] for part in parts])
    squares = [(scores[part].T ** 2, pasts[:, part] ** 2) for part in parts]
    variances = [
        np.maximum(left @ right, left.mean(axis=1)[:, None] * right.sum(axis=1)[:, None]) for left, right in squares
    ]
    return products, np.array(variances) + 1e-9


def _whitened_pasts(residuals: Residuals) -> Float[np.ndarray, "lag row channel"]:
    series = np.vstack(residuals.design.dataset.experiments)
    poles = np.einsum("tc,tc->c", series[1:], series[:-1]) / np.maximum(np.einsum("tc,tc->c", series, series), 1e-12)
    steps = series[1:] - poles * series[:-1]
    steps = np.clip(steps / np.maximum(steps.std(axis=0), 1e-12), -CLIP, CLIP)
    pasts = np.zeros((_LAGS, *series.shape), np.float32)
    for lag, past in enumerate(pasts, start=1):
        past[lag + 1 :] = steps[:-lag]
    return pasts
