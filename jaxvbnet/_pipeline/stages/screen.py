"""The data laid out for the screen, and the residuals that it is given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._core.selection import screen
from jaxvbnet._data.lags import usable_experiments
from jaxvbnet._model.design import Study
from jaxvbnet._runtime.devices import shared_by_calls
from jaxvbnet._runtime.program import Program

_log_factors = Program(screen.log_factors)

ROWS_AT_ONCE = 2048
_RIDGE = 10.0  # in rows; shrinks the autoregression that a target starts from


@dataclass(frozen=True)
class Model:
    node: int
    sources: Int[np.ndarray, " kept"]  # columns of the data
    responses: Float[np.ndarray, "kept block lag"]


def targets_at_once(nodes: int) -> int:
    """More make a better matrix product, and fewer a fairer share for each worker."""
    return 8 if nodes < 500 else 32


class Screen:
    """Each block's experiments lie end to end, in single precision: the screen only chooses what to look at."""

    def __init__(self, study: Study, lags: tuple[int, ...]) -> None:
        self._experiments, self._lags, self._width = study.experiments, lags, targets_at_once(study.nodes)
        self._weighting, self._channels = study.weighting, study.channels
        self._places, ends = {}, np.zeros(len(lags) if study.separate else 1, int)
        for number in usable_experiments(study.samples, lags):
            block = number * study.separate
            self._places[number] = block, ends[block]
            ends[block] += study.samples[number]
        chunks = -(-ends.max() // ROWS_AT_ONCE)
        rows = 64 * -(-ends.max() // (64 * chunks))  # so that records of about the same length share their programs
        self._shape = len(ends), chunks * rows + max(lags)

        series = np.zeros((len(ends), chunks * rows, study.columns), np.float32)
        self._autocovariances = np.zeros((len(ends), study.columns, max(lags) + 1))
        for number, (block, start) in self._places.items():
            values = study.experiments[number]
            series[block, start : start + len(values)] = values
            for lag in range(lags[number] + 1):
                products = np.einsum("tc,tc->c", values[lag:], values[: len(values) - lag])
                self._autocovariances[block, :, lag] += products * (1 - lags[number] / len(values))
        self._series = shared_by_calls(series.reshape(len(ends), chunks, rows, -1).transpose(1, 0, 3, 2))
        self._used = np.arange(max(lags)) < np.array(lags[: len(ends)])[:, None]
        self._rows, covariances = study.rows(lags), self._covariances(slice(None))
        self._quick = shared_by_calls(screen.quick_bank(covariances, self._used, self._rows))
        self._thorough = shared_by_calls(screen.thorough_bank(covariances, self._used, self._rows))

    def autoregression(self, node: int) -> Model:
        """A node's own past alone, so that its memory does not pass for a link."""
        covariance, own = self._covariances([node])[:, 0], self._autocovariances[:, node, 1:, None]
        ridge = _RIDGE * np.diag(np.arange(own.shape[1]) + 0.1)
        return Model(node, np.array([node]), np.linalg.solve(covariance + ridge, own)[None, :, :, 0])

    def log_factors(self, models: Sequence[Model], thorough: bool) -> Float[np.ndarray, "target channel"]:
        """Of adding each channel to each model. A few models go one at a time, and more are padded to a full block."""
        if 1 < len(models) <= self._width // 8:
            return np.vstack([self.log_factors([model], thorough) for model in models])
        residuals = np.zeros((*self._shape, self._width if len(models) > 1 else 1), np.float32)
        for column, model in enumerate(models):
            residuals[:, :, column] = self._residuals(model)
        bank = self._thorough if thorough else self._quick
        by_column = np.asarray(_log_factors(self._series, bank, residuals))[: len(models)]
        return by_column.reshape(len(models), -1, self._channels).max(axis=1)

    def _residuals(self, model: Model) -> Float[np.ndarray, "block row"]:
        """Of unit variance, and zero where the past is not full."""
        residuals = np.zeros(self._shape)
        for number, (block, start) in self._places.items():
            values, lags = self._experiments[number], self._lags[number]
            errors = values[lags:, model.node].copy()
            for source, response in zip(model.sources, model.responses[:, block, :lags], strict=True):
                errors -= np.convolve(values[:-1, source], response, "valid")
            if self._weighting:
                weights = self._weighting.rows[number][lags:, model.node]
                errors = weights * (errors - weights @ errors / (weights.sum() or 1))
            residuals[block, start + lags : start + len(values)] = errors - errors.mean()
        sd = np.sqrt(np.sum(residuals**2) / self._rows / (self._weighting.trust[model.node] if self._weighting else 1))
        return residuals / sd if sd > 0 else np.zeros(self._shape)

    def _covariances(self, channels: slice | list[int]) -> Float[np.ndarray, "block source lag lag"]:
        """Zero past a block's own lags."""
        lag = np.arange(max(self._lags))
        used = self._used[:, None, :, None] & self._used[:, None, None]
        return self._autocovariances[:, channels][:, :, np.abs(lag[:, None] - lag)] * used
