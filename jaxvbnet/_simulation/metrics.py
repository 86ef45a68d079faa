"""Scores of an inferred network against the truth. Only pairs of different nodes count."""

import numpy as np
from numpy.typing import ArrayLike

from jaxvbnet._errors import InputError


def precision(adjacency: ArrayLike, truth: ArrayLike) -> float:
    """PREC: the share of reported links that are true; 1 if none is reported."""
    found, true = _pairs(_booleans("adjacency", adjacency), truth)
    return float(true[found].mean()) if found.any() else 1.0


def true_positive_rate(adjacency: ArrayLike, truth: ArrayLike) -> float:
    """TPR: the share of true links that are reported; 1 if there are none."""
    found, true = _pairs(_booleans("adjacency", adjacency), truth)
    return float(found[true].mean()) if true.any() else 1.0


def aupr(scores: ArrayLike, truth: ArrayLike) -> float:
    """The area under the precision–recall curve, as average precision. Tied pairs make one step."""
    links, others = _ranked(scores, truth)
    hits, misses = (len(group) - np.searchsorted(group, links) for group in (links, others))
    return float(np.mean(hits / (hits + misses)))


def auroc(scores: ArrayLike, truth: ArrayLike) -> float:
    """The chance that a true link outranks a false one, with ties counting a half."""
    links, others = _ranked(scores, truth)
    beaten = np.searchsorted(others, links, side="left") + np.searchsorted(others, links, side="right")
    return float(beaten.mean() / 2 / len(others))


def fitness(y: ArrayLike, predicted: ArrayLike) -> float:
    """`100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖)`, averaged over nodes. Both are (samples, nodes)."""
    actual, guess = np.asarray(y, float), np.asarray(predicted, float)
    if actual.shape != guess.shape or actual.ndim not in (1, 2) or not actual.size:
        raise InputError(f"y and predicted must both be (samples, nodes), not {actual.shape} and {guess.shape}")
    if not np.isfinite([actual, guess]).all():
        raise InputError("y and predicted must be finite; drop the rows that have no prediction")
    if np.any(np.ptp(actual, axis=0) == 0):
        raise InputError("fitness is undefined for a constant node")
    error, spread = (np.linalg.norm(actual - other, axis=0) for other in (guess, actual.mean(axis=0)))
    return float(100 * np.mean(1 - error / spread))


def _booleans(name: str, values: ArrayLike) -> np.ndarray:
    if (given := np.asarray(values)).dtype != bool and not np.isin(given, (0, 1)).all():
        raise InputError(f"{name} must hold only True and False")
    return given.astype(bool, copy=False)


def _pairs(values: np.ndarray, truth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Stacks of matrices are pooled."""
    true = _booleans("truth", truth)
    if true.shape != values.shape or true.ndim < 2 or true.shape[-1] != true.shape[-2]:
        raise InputError(f"expected two (nodes, nodes) matrices or stacks of them, not {values.shape} and {true.shape}")
    between = ~np.eye(true.shape[-1], dtype=bool)
    return values[..., between].ravel(), true[..., between].ravel()


def _ranked(scores: ArrayLike, truth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    values, true = _pairs(np.asarray(scores, float), truth)
    if np.isnan(values).any():
        raise InputError("scores must not be NaN")
    if true.all() or not true.any():
        raise InputError("a ranking can be scored only if some pairs are links and some are not")
    return np.sort(values[true]), np.sort(values[~true])
