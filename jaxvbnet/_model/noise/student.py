"""How much each row should count for each node, given a fit: less where a stand-in matters, or the noise is large."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammaln

from jaxvbnet._model.residuals import ByRow, Residuals, centred
from jaxvbnet._model.weighted_statistics import RowWeights

_FALSE_EVIDENCE = 2.0  # the χ² that a source's stand-ins may lend to another source that is like it
_SWAMPED = 10.0  # times the noise; a row with more doubt is left out
_FREEDOMS = (3.0, 5.0, 10.0)  # of Student's t
_HEAVY = 3.0  # nats by which it must beat the Gaussian
_SMALLEST_SCALE = 1e-3  # of the errors' variance; many errors of exactly zero would shrink it to nothing
_EXPERIMENT_PRIOR = 8.0  # the common noise variance counts as so many rows in each experiment
_STEPS = 15
_TINY = 1e-12
_SETTLED = 0.1
_FEWEST_CLEAN, _LEAST_SHARE = 30, 0.2  # rows, or this share of those measured

Rows = Bool[np.ndarray, "row node"]


def reweighted(residuals: Residuals, student: bool) -> RowWeights:
    """With `student`, the noise may be heavy-tailed and differ between experiments, whose offsets are pooled."""
    weights, spans = _for_stand_ins(residuals), residuals.spans
    offset_variance = np.full(residuals.study.nodes, np.inf)
    if student:
        squares = weights * centred(residuals.with_offsets, weights * (residuals.weights + _TINY), spans) ** 2
        for node in np.flatnonzero(residuals.testable):
            used = np.flatnonzero(weights[:, node])
            if used.size:
                experiment = np.searchsorted([span.stop for span in spans], used, side="right")
                weights[used, node] *= _for_noise(squares[used, node], experiment)
        offset_variance = _offset_variance(residuals, weights)
    weights *= np.count_nonzero(weights, axis=0) / np.maximum(weights.sum(axis=0), _TINY)
    return RowWeights([weights[span] for span in spans], offset_variance, np.ones(len(offset_variance)))


def has_settled(residuals: Residuals, weighting: RowWeights) -> bool:
    """Whether new weights would change neither the rows that count nor any node's noise by much."""
    new, old, squares = np.vstack(weighting.rows), residuals.weights, residuals.errors**2
    shared = old > 0
    dropped = np.sum(shared & (new == 0), axis=0) <= _SETTLED / 5 * shared.sum(axis=0)
    energy = np.abs(np.sum((new - old) * shared * squares, axis=0)) <= _SETTLED * np.sum(old * squares, axis=0)
    return bool(np.all(dropped & energy))


def undersampled(residuals: Residuals) -> Bool[np.ndarray, " node"]:
    """The nodes that the gaps leave almost no rows on which they can rely."""
    study = residuals.study
    if not study.data.known_gaps:
        return np.zeros(study.nodes, bool)
    measured, _, clean = _stand_ins(residuals)
    too_few = _too_few(measured, clean) | (measured.sum(axis=0) < _FEWEST_CLEAN / 4)
    return too_few & (study.scale[: study.nodes] > 0) & (sum(study.samples) >= _FEWEST_CLEAN)


def _for_stand_ins(residuals: Residuals) -> ByRow:
    """Their errors add to the noise. A node that has too few clean rows gets the best of the others."""
    measured, added, used = _stand_ins(residuals)
    for node in np.flatnonzero(_too_few(measured, used)):
        used[:, node] |= measured[:, node] & (
            added[:, node] <= np.quantile(added[measured[:, node], node], _LEAST_SHARE)
        )
    return used / (1 + added)


def _too_few(measured: Rows, clean: Rows) -> Bool[np.ndarray, " node"]:
    return clean.sum(axis=0) < np.minimum(_FEWEST_CLEAN, _LEAST_SHARE * measured.sum(axis=0))


def _stand_ins(residuals: Residuals) -> tuple[Rows, ByRow, Rows]:
    """The measured rows; the variance that stand-ins add to each, over the noise's; and the rows that stay clean.

    A row is not clean if it is swamped, or a source has so many stand-ins that a look-alike could explain them.
    """
    study, gaps = residuals.study, residuals.study.data.gaps
    missing = np.vstack(gaps.missing)
    measured, counts = ~missing[:, : study.nodes], missing.sum(axis=0) + len(residuals.spans)
    added, misleading = np.zeros(measured.shape), np.zeros(measured.shape, bool)
    for number, span in enumerate(residuals.spans):
        lags, block, doubts = residuals.network.lags[number], number * study.separate, {}
        measured[span.start] = False
        for model in residuals.models:
            noise = max(residuals.variance[model.node], _TINY)
            for source, response in zip(model.sources % study.channels, model.responses[:, block, :lags], strict=True):
                if source not in doubts:
                    doubts[source] = gaps.doubt(number, source, lags)[:-1]
                own = np.convolve(doubts[source], response**2 / noise, "valid")
                added[span, model.node] += own
                misleading[span, model.node] |= own * counts[source] ** 2 > _FALSE_EVIDENCE * len(measured)
    return measured, added, measured & ~misleading & (added < _SWAMPED)


def _for_noise(squares: Float[np.ndarray, " row"], experiment: np.ndarray) -> Float[np.ndarray, " row"]:
    """Each experiment's precision, times each row's under the Student's t that fits best, if one beats the Gaussian."""
    squares = squares / max(squares.mean(), _TINY**2) + _TINY
    best, weights = -np.inf, np.ones(len(squares))
    for freedom in (np.inf, *_FREEDOMS):
        likelihood, fitted = _fitted_noise(squares, experiment, freedom)
        if (score := likelihood - _HEAVY * np.isfinite(freedom)) > best:
            best, weights = score, fitted
    return weights


def _fitted_noise(squares: np.ndarray, experiment: np.ndarray, freedom: float) -> tuple[float, np.ndarray]:
    """By expectation-maximisation: the log likelihood, and each row's precision."""
    counts, by_row, precision = np.bincount(experiment), np.ones(len(squares)), np.ones(len(squares))
    for _ in range(_STEPS if np.isfinite(freedom) else 1):
        common = max(np.mean(by_row * squares), _SMALLEST_SCALE)
        sums = np.bincount(experiment, by_row * squares)
        precision = ((_EXPERIMENT_PRIOR + counts) / (_EXPERIMENT_PRIOR * common + sums))[experiment]
        by_row = (1 + 1 / freedom) / (1 + precision * squares / freedom)
    if np.isinf(freedom):
        density = -precision * squares / 2 - np.log(2) / 2
    else:
        constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(freedom) / 2
        density = constant - (freedom + 1) / 2 * np.log1p(precision * squares / freedom)
    return float(np.sum(density + np.log(precision) / 2)), precision * by_row


def _offset_variance(residuals: Residuals, weights: ByRow) -> Float[np.ndarray, " node"]:
    """By the spread of the experiments' mean errors, beyond what the noise explains."""
    study, spans = residuals.study, residuals.spans
    variance = np.full(study.nodes, np.inf)
    if study.separate or len(spans) == 1:
        return variance
    totals = np.array([weights[span].sum(axis=0) for span in spans])
    sums = np.array([np.sum(weights[span] * residuals.with_offsets[span], axis=0) for span in spans])
    for node in np.flatnonzero(residuals.testable):
        model, used = residuals.models[node], totals[:, node] > 0
        levels = study.data.levels[:, node] - study.data.levels[:, model.sources] @ model.responses.sum(axis=(1, 2))
        if used.sum() > 1:
            spread = np.var(levels[used] + sums[used, node] / totals[used, node], ddof=1) / residuals.variance[node]
            variance[node] = max(spread - np.mean(used.sum() / residuals.counts[node]), 0)
    return variance
