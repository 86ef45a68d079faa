"""A size of the noise that changes in time: each row's variance is an average of the squared errors around it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxvbnet._model.correlations import WHITE_LAGS
from jaxvbnet._model.residuals import CLIP, Residuals
from jaxvbnet._thresholds import THRESHOLDS

Squares = Float[np.ndarray, " row"]

_WIDTHS = 4, 16, 64  # the weights reach twice as many rows to either side
_COMMON_SHARES = 0.02, 0.2, 0.5  # with which the variance of the whole experiment is blended in
_DEGREES_OF_FREEDOM = 8.0  # of the likelihood that compares them, so that two outliers side by side decide nothing
_CLEAR = 4.0  # standard errors by which large errors must follow each other
_MOST_TESTED = 10  # nodes


class LocalScale(NamedTuple):
    variances: Squares  # over that of the row's experiment
    gain: float  # nats over one variance for each experiment; zero if that is no worse


def local_scale(squares: Squares, experiment: Int[np.ndarray, " row"]) -> LocalScale:
    """The width and blend under which the errors are most likely. A row has no part in its own variance."""
    means = np.bincount(experiment, squares) / np.maximum(np.bincount(experiment), 1)
    squares, best = squares / np.maximum(means, 1e-300)[experiment], LocalScale(np.ones(len(squares)), 0.0)
    capped = np.minimum(squares, CLIP**2)
    products = [capped[lag:] @ capped[:-lag] for lag in range(1, WHITE_LAGS + 1)]
    if _clustering(np.array(products), capped.sum(), len(capped)) < _CLEAR:
        return best
    constant = _log_likelihood(squares, best.variances)
    least = max(THRESHOLDS.changing_noise_margin, THRESHOLDS.unequal_noise * len(squares))
    for width in (width for width in _WIDTHS if 4 * width < len(squares)):
        around = _mean_around(squares, width)
        for variances in (share + (1 - share) * around for share in _COMMON_SHARES):
            if (gain := _log_likelihood(squares, variances) - constant) > max(best.gain, least):
                best = LocalScale(variances, gain)
    return best


def changes_in_time(residuals: Residuals) -> bool:
    """Whether any node's noise does. Only those are examined whose large errors follow each other beyond chance."""
    sums = residuals.lag_sums
    z = _clustering(sums.squared_products, sums.energy, residuals.counts) * (residuals.testable & ~residuals.of_events)
    for node in (n for n in np.argsort(-z)[:_MOST_TESTED].tolist() if z[n] > _CLEAR and has_noise(residuals, n)):
        used = np.flatnonzero(residuals.scores[:, node])
        if local_scale(residuals.errors[used, node] ** 2, residuals.experiment_of(used)).gain:
            return True
    return False


def has_noise(residuals: Residuals, node: int) -> bool:
    """In most rows. A switch is quiet between its changes, and those are its signal."""
    experiments = residuals.design.dataset.experiments
    return bool(2 * sum(np.count_nonzero(np.diff(series[:, node])) for series in experiments) > len(residuals.scores))


def _clustering(products: Float[np.ndarray, "lag *node"], energy: ArrayLike, rows: ArrayLike) -> np.ndarray:
    """In standard errors, from the sums of the squared errors times their own past, and from their plain sum."""
    ratios = np.mean(products, axis=0) * rows / np.maximum(energy, 1) ** 2
    return (ratios - 1) * np.sqrt(np.multiply(rows, len(products))) / 2


def _mean_around(squares: Squares, width: int) -> Squares:
    """With weights that fall in a straight line."""
    weights = np.bartlett(4 * width + 1)
    weights[2 * width] = 0
    return np.convolve(squares, weights, "same") / np.convolve(np.ones(len(squares)), weights, "same")


def _log_likelihood(squares: Squares, variances: Squares) -> float:
    """Under Student's t, at the best common factor on the variances, and up to a constant."""
    scaled, dof, factor = squares / variances, _DEGREES_OF_FREEDOM, 1.0
    for _ in range(5):
        factor = max(float(np.mean(scaled * (dof + 1) / (dof + scaled / factor))), 1e-3)
    return float(-np.sum((dof + 1) * np.log1p(scaled / factor / dof) + np.log(factor * variances)) / 2)
