"""How much each row counts for each node, given a fit: less where an imputed value matters, or the noise is large."""

import numpy as np
from jaxtyping import Bool

from jaxvbnet._model.noise.base import ByRow, Noise
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._model.specification import RowWeights

_FALSE_EVIDENCE = 2.0  # the χ² that a source's imputed values may lend to another source that is like it
_SWAMPED = 10.0  # times the noise; a row whose imputed values add more variance is left out
_TINY = 1e-12
_SETTLED = 0.1
_FEWEST_CLEAN, _LEAST_SHARE = 30, 0.2  # rows, or this share of those measured

Rows = Bool[np.ndarray, "row node"]


def reweighted(residuals: Residuals, noise: Noise) -> RowWeights:
    weights, offset_variance = noise.weights(residuals, _for_gaps(residuals))
    weights *= np.count_nonzero(weights, axis=0) / np.maximum(weights.sum(axis=0), _TINY)
    return RowWeights([weights[span] for span in residuals.spans], offset_variance, np.ones(len(offset_variance)))


def has_settled(residuals: Residuals, weights: RowWeights) -> bool:
    """Whether new weights would change neither the rows that count nor any node's noise by much."""
    new, old, squares = np.vstack(weights.rows), residuals.weights, residuals.errors**2
    shared = old > 0
    dropped = np.sum(shared & (new == 0), axis=0) <= _SETTLED / 5 * shared.sum(axis=0)
    unchanged = np.abs(np.sum((new - old) * shared * squares, axis=0)) <= _SETTLED * np.sum(old * squares, axis=0)
    return bool(np.all(dropped & unchanged))


def undersampled(residuals: Residuals) -> Bool[np.ndarray, " node"]:
    """The nodes that the gaps leave almost no rows on which they can rely."""
    design = residuals.design
    if not design.dataset.known_gaps:
        return np.zeros(design.nodes, bool)
    measured, _, clean = _imputation(residuals)
    too_few = _too_few(measured, clean) | (measured.sum(axis=0) < _FEWEST_CLEAN / 4)
    return too_few & (design.dataset.scale[: design.nodes] > 0) & (sum(design.samples) >= _FEWEST_CLEAN)


def _for_gaps(residuals: Residuals) -> ByRow:
    """The errors of imputed values add to the noise. A node that has too few clean rows gets the best of the others."""
    measured, added, used = _imputation(residuals)
    for node in np.flatnonzero(_too_few(measured, used)):
        used[:, node] |= measured[:, node] & (
            added[:, node] <= np.quantile(added[measured[:, node], node], _LEAST_SHARE)
        )
    return used / (1 + added)


def _too_few(measured: Rows, clean: Rows) -> Bool[np.ndarray, " node"]:
    return clean.sum(axis=0) < np.minimum(_FEWEST_CLEAN, _LEAST_SHARE * measured.sum(axis=0))


def _imputation(residuals: Residuals) -> tuple[Rows, ByRow, Rows]:
    """The measured rows; the variance that imputed values add to each, over the noise's; and the rows that stay clean.

    A row is not clean if that variance is large, or a similar source could explain a source's many imputed values.
    """
    design, gaps = residuals.design, residuals.design.dataset.gaps
    missing = np.vstack(gaps.missing)
    measured, counts = ~missing[:, : design.nodes], missing.sum(axis=0) + len(residuals.spans)
    added, misleading = np.zeros(measured.shape), np.zeros(measured.shape, bool)
    for number, span in enumerate(residuals.spans):
        lags, block, variances = design.lags[number], number * design.separate, {}
        measured[span.start] = False
        for equation in residuals.equations:
            noise = max(residuals.variance[equation.node], _TINY)
            for source, response in zip(
                equation.columns % design.channels, equation.responses[:, block, :lags], strict=True
            ):
                if source not in variances:
                    variances[source] = gaps.error_variance(number, source, lags)
                spread = np.convolve(variances[source], response**2 / noise, "valid")
                spread = spread[design.delays.lead(equation.node, source) :][: design.samples[number]]
                added[span, equation.node] += spread
                misleading[span, equation.node] |= spread * counts[source] ** 2 > _FALSE_EVIDENCE * len(measured)
    return measured, added, measured & ~misleading & (added < _SWAMPED)
