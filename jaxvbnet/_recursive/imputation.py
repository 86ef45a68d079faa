"""Values for the gaps that keep the relations within one sample, which imputing from each channel's past would hide."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import solveh_banded

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.gaps import Series

Filter = Float[np.ndarray, "lag channel channel"]  # from the channels at each lag to white errors

_LAGS, _ROUNDS, _RIDGE = 2, 8, 1e-8


def imputed_jointly(dataset: Dataset) -> list[Series]:
    """In turn: a vector autoregression of all channels, and the values that are most likely under it."""
    experiments = list(dataset.experiments)
    for _ in range(_ROUNDS if dataset.known_gaps else 0):
        whitening = _whitening(experiments)
        pairs = zip(experiments, dataset.gaps.missing, strict=True)
        experiments = [_most_likely(series, missing & (dataset.scale > 0), whitening) for series, missing in pairs]
    return experiments


def _pasts(series: Series) -> Float[np.ndarray, "lag row channel"]:
    """From lag 0, with zeros outside the experiment."""
    return np.array([np.pad(series, [(lag, _LAGS - lag), (0, 0)]) for lag in range(_LAGS + 1)])


def _whitening(experiments: list[Series]) -> Filter:
    """The last rows of an inverse Cholesky factor, with the oldest lag first, regress the present on the past."""
    windows = [np.hstack(list(_pasts(series)[::-1, _LAGS:-_LAGS])) for series in experiments if len(series) > 2 * _LAGS]
    values, channels = np.vstack([window - window.mean(axis=0) for window in windows]), experiments[0].shape[1]
    root = np.linalg.cholesky(values.T @ values / len(values) + _RIDGE * np.eye(values.shape[1]))
    return np.linalg.inv(root)[-channels:].reshape(channels, _LAGS + 1, channels).swapaxes(0, 1)[::-1]


def _most_likely(series: Series, missing: Bool[np.ndarray, "sample channel"], whitening: Filter) -> Series:
    """One Newton step on the squared errors. Only the rows that have a past and a future within the experiment move."""
    rows, channels = np.nonzero(missing[_LAGS:-_LAGS])
    if not rows.size:
        return series
    rows += _LAGS
    errors = np.sum(_pasts(series) @ whitening.mT, axis=0)
    errors -= errors[_LAGS:-_LAGS].mean(axis=0)
    gradient = sum((errors[lag:] @ whitening[lag])[rows, channels] for lag in range(_LAGS + 1))
    # Between a value and one that is `distance` rows later; zero beyond the lags.
    precisions = np.array(
        [np.sum(whitening[distance:].mT @ whitening[: _LAGS + 1 - distance], axis=0) for distance in range(_LAGS + 2)]
    )
    width = np.max(np.searchsorted(rows, rows + _LAGS, side="right") - np.arange(len(rows)))
    bands = np.zeros((width, len(rows)))
    for offset, band in enumerate(bands):
        count = len(rows) - offset
        distances = np.minimum(rows[offset:] - rows[:count], _LAGS + 1)
        band[:count] = precisions[distances, channels[:count], channels[offset:]]
    bands[0] *= 1 + 1e-12
    result = series.copy()
    result[rows, channels] -= solveh_banded(bands, gradient, lower=True)
    return result
