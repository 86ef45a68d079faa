"""The data laid out for the screen, and the residuals that it is given."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxvbnet._core.selection import screen
from jaxvbnet._data.lags import usable_experiments
from jaxvbnet._model.design import Design
from jaxvbnet._model.residuals import Equation
from jaxvbnet._runtime.devices import shared_by_calls
from jaxvbnet._runtime.program import Program

_log_factors = Program(screen.log_factors)

ROWS_AT_ONCE = 2048
_RIDGE = 10.0  # in rows; shrinks the autoregression that a target starts from


def targets_at_once(nodes: int) -> int:
    """More make a better matrix product, and fewer a fairer share for each worker."""
    return 8 if nodes < 500 else 32


class Screen:
    """Each block's experiments lie end to end, in single precision: the screen only chooses what to look at."""

    def __init__(self, design: Design) -> None:
        lags = design.lags
        self._experiments, self._lags, self._width = design.experiments, lags, targets_at_once(design.nodes)
        self._weights, self._channels = design.weights, design.channels
        self._places, ends = {}, np.zeros(len(lags) if design.separate else 1, int)
        for number in usable_experiments(design.samples, lags):
            block = number * design.separate
            self._places[number] = block, ends[block]
            ends[block] += design.samples[number]
        chunks = -(-ends.max() // ROWS_AT_ONCE)
        rows = 64 * -(-ends.max() // (64 * chunks))  # so that records of about the same length share their programs
        self._shape = len(ends), chunks * rows + max(lags)

        series = np.zeros((len(ends), chunks * rows, design.columns), np.float32)
        self._autocovariances = np.zeros((len(ends), design.columns, max(lags) + 1))
        for number, (block, start) in self._places.items():
            values = design.experiments[number]
            series[block, start : start + len(values)] = values
            for lag in range(lags[number] + 1):
                products = np.einsum("tc,tc->c", values[lag:], values[: len(values) - lag])
                self._autocovariances[block, :, lag] += products * (1 - lags[number] / len(values))
        self._series = shared_by_calls(series.reshape(len(ends), chunks, rows, -1).transpose(1, 0, 3, 2))
        self._used = np.arange(max(lags)) < np.array(lags[: len(ends)])[:, None]
        self._rows, covariances = design.rows, self._covariances(slice(None))
        self._quick = shared_by_calls(screen.quick_bank(covariances, self._used, self._rows))
        self._thorough = shared_by_calls(screen.thorough_bank(covariances, self._used, self._rows))

    def autoregression(self, node: int) -> Equation:
        """A node's own past alone, so that its memory does not pass for a link."""
        covariance, own = self._covariances([node])[:, 0], self._autocovariances[:, node, 1:, None]
        ridge = _RIDGE * np.diag(np.arange(own.shape[1]) + 0.1)
        return Equation(node, np.array([node]), np.linalg.solve(covariance + ridge, own)[None, :, :, 0])

    def log_factors(self, equations: Sequence[Equation], thorough: bool) -> Float[np.ndarray, "target channel"]:
        """Of adding each channel to each equation. A few go one at a time, and more are padded to a full block."""
        if 1 < len(equations) <= self._width // 8:
            return np.vstack([self.log_factors([equation], thorough) for equation in equations])
        residuals = np.zeros((*self._shape, self._width if len(equations) > 1 else 1), np.float32)
        for column, equation in enumerate(equations):
            residuals[:, :, column] = self._residuals(equation)
        bank = self._thorough if thorough else self._quick
        by_column = np.asarray(_log_factors(self._series, bank, residuals))[: len(equations)]
        return by_column.reshape(len(equations), -1, self._channels).max(axis=1)

    def _residuals(self, equation: Equation) -> Float[np.ndarray, "block row"]:
        """Of unit variance, and zero where the past is not full."""
        residuals = np.zeros(self._shape)
        for number, (block, start) in self._places.items():
            values, lags = self._experiments[number], self._lags[number]
            errors = values[lags:, equation.node].copy()
            for source, response in zip(equation.columns, equation.responses[:, block, :lags], strict=True):
                errors -= np.convolve(values[:-1, source], response, "valid")
            if self._weights:
                weights = self._weights.rows[number][lags:, equation.node]
                errors = weights * (errors - weights @ errors / (weights.sum() or 1))
            residuals[block, start + lags : start + len(values)] = errors - errors.mean()
        sd = np.sqrt(
            np.sum(residuals**2) / self._rows / (self._weights.tempering[equation.node] if self._weights else 1)
        )
        return residuals / sd if sd > 0 else np.zeros(self._shape)

    def _covariances(self, channels: slice | list[int]) -> Float[np.ndarray, "block source lag lag"]:
        """Zero past a block's own lags."""
        lag = np.arange(max(self._lags))
        used = self._used[:, None, :, None] & self._used[:, None, None]
        return self._autocovariances[:, channels][:, :, np.abs(lag[:, None] - lag)] * used
