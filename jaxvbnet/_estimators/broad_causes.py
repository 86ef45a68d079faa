"""Take the hidden causes of most nodes out of a network that is too large for the joint model."""

import numpy as np
from scipy.sparse.linalg import svds

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.residuals import Residuals

_MOST_COMPONENTS, _LAGS = 12, range(-2, 9)
_ABOVE_CHANCE = 2.0  # times the largest eigenvalue that independent noises give (Marchenko and Pastur)
_LEAST_REACH = 0.1  # of the nodes, by the participation ratio; a narrower component may be one node with many links
_ROWS_A_COLUMN = 10


def without_broad_causes(dataset: Dataset, residuals: Residuals) -> Dataset | None:
    """Each node less its regression on the recent values of the broad principal components of all nodes' steps.

    None if the residuals have no such component. With many nodes, each one's own noise is a small part of them.
    """
    rows, nodes = residuals.scores.shape
    if not residuals.correlations.clear.any() or not _broad_components(residuals.scores).size:
        return None
    series = np.vstack([experiment[:, :nodes] for experiment in dataset.experiments])
    poles = np.sum(series[1:] * series[:-1], axis=0) / np.maximum(np.sum(series**2, axis=0), 1e-12)
    steps = series - poles * np.vstack([series[:1], series[:-1]])
    components = _broad_components(steps / np.maximum(steps.std(axis=0), 1e-12))
    components = components[:, : rows // (_ROWS_A_COLUMN * len(_LAGS))]
    if not components.size:
        return None
    ends = np.cumsum(dataset.samples)[:-1]
    columns = np.vstack([_shifted(courses) for courses in np.split(components, ends)])
    rest = np.split(series - columns @ np.linalg.lstsq(columns, series)[0], ends)
    experiments = [
        np.hstack([remainder - remainder.mean(axis=0), whole[:, nodes:]])
        for remainder, whole in zip(rest, dataset.experiments, strict=True)
    ]
    return dataset.less("broad causes", experiments)


def _broad_components(standard: np.ndarray) -> np.ndarray:
    """Their courses, the largest first."""
    rows, nodes = standard.shape
    if (count := min(_MOST_COMPONENTS, min(rows, nodes) - 1)) < 1:
        return standard[:, :0]
    courses, sizes, loadings = svds(standard, count, v0=np.cos(np.arange(min(rows, nodes)) ** 2.0), tol=1e-6)
    large = sizes**2 / rows > _ABOVE_CHANCE * (1 + np.sqrt(nodes / rows)) ** 2
    broad = 1 / np.sum(loadings**4, axis=1) > _LEAST_REACH * nodes
    return courses[:, large & broad][:, np.argsort(-sizes[large & broad])]


def _shifted(courses: np.ndarray) -> np.ndarray:
    padded = np.pad(courses, [(max(_LAGS), -min(_LAGS)), (0, 0)])
    return np.hstack([padded[max(_LAGS) - lag :][: len(courses)] for lag in _LAGS])
