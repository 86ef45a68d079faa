"""Give a target back the first samples of each experiment, as far as its responses can do without a full past."""

import dataclasses
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int
from scipy.special import chdtri

from jaxvbnet._data.statistics import SufficientStatistics

_NEGLIGIBLE = 0.1  # of the noise variance
_FALSE_ALARM = 1e-4

Responses = Float[np.ndarray, "link block lag"]


def memory(statistics: SufficientStatistics, responses: Responses, noise_variance: float) -> int:
    """The fewest lags that leave out only a negligible part of one node's fitted prediction."""
    kept, lags = np.flatnonzero(responses.any(axis=(1, 2))), len(statistics.basis)
    beyond = np.arange(lags) >= np.arange(1, lags + 1)[:, None]
    tails = _in_basis(responses[kept].swapaxes(0, 1)[:, None] * beyond[:, None], statistics)
    tails = tails.reshape(len(tails), lags, -1)
    gram = statistics.gram.take(kept, axis=1).take(kept, axis=3).reshape(len(tails), tails.shape[2], tails.shape[2])
    variance = np.sum((tails @ gram) * tails, axis=(0, 2)) / statistics.rows
    return 1 + int(np.max(np.flatnonzero(variance > _NEGLIGIBLE * noise_variance) + 1, initial=0))


def first_usable(
    statistics: SufficientStatistics, responses: Responses, noise_variance: float
) -> Int[np.ndarray, " experiment"]:
    """For each experiment, the first row from which the past is long enough and the errors are no larger than later.

    An experiment that starts far from rest has errors at first that no source explains.
    """
    shortest, in_basis = memory(statistics, responses, noise_variance), _in_basis(responses, statistics)
    starts = []
    for initial in statistics.initial_conditions:
        predicted = initial.past.reshape(len(initial.past), -1) @ in_basis[:, initial.block].ravel()
        squares = (initial.present[:, 0] - predicted) ** 2 / ((1 + _NEGLIGIBLE) * noise_variance)
        too_large = np.cumsum(squares[::-1]) > chdtri(np.arange(len(squares)) + 1, _FALSE_ALARM)
        starts.append(max(shortest, len(squares) - int(np.argmax(np.append(too_large, True)))))
    return np.array(starts, int)


def with_first_rows(statistics: SufficientStatistics, starts: Int[np.ndarray, " experiment"]) -> SufficientStatistics:
    """Add each experiment's rows from its start on. The part of their past that is missing is taken at its mean."""
    if not statistics.initial_conditions:
        return statistics
    gram, cross, sum_of_squares, rows = (
        statistics.gram.copy(),
        statistics.cross.copy(),
        statistics.sum_of_squares,
        statistics.rows,
    )
    for initial, start in zip(statistics.initial_conditions, starts, strict=True):
        if start < len(initial.past):
            past, present = (_recentred(part[start:], initial.later_rows) for part in (initial.past, initial.present))
            flat, y = past.reshape(len(past), -1), present[:, 0]
            gram[initial.block] += (flat.T @ flat.copy()).reshape(gram.shape[1:])
            cross[0, :, initial.block] += (y @ flat).reshape(past.shape[1:])
            sum_of_squares, rows = sum_of_squares + y @ y, rows + len(y)
    return dataclasses.replace(statistics, gram=gram, cross=cross, sum_of_squares=sum_of_squares, rows=rows)


def _in_basis(
    responses: Float[np.ndarray, "... lag"], statistics: SufficientStatistics
) -> Float[np.ndarray, "... lag"]:
    return responses @ _inverse(statistics.basis.tobytes(), len(statistics.basis)).T


@lru_cache(maxsize=8)
def _inverse(basis: bytes, lags: int) -> Float[np.ndarray, "lag lag"]:
    return np.linalg.inv(np.frombuffer(basis).reshape(lags, lags))


def _recentred(added: Float[np.ndarray, "row ..."], others: int) -> Float[np.ndarray, "row ..."]:
    """Rows centred on the mean of the others, shifted so that the statistics are those around the mean of all."""
    return added - (1 - (others / (others + len(added))) ** 0.5) / len(added) * added.sum(axis=0)
