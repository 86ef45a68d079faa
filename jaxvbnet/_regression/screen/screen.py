"""The data laid out for the screen, and the residuals that it is given."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float, Float32

from jaxvbnet._data.lags import usable_experiments
from jaxvbnet._diagnostics.sums.packing import packed
from jaxvbnet._diagnostics.sums.rows import Rows
from jaxvbnet._model.design import Design
from jaxvbnet._model.residuals import Equation
from jaxvbnet._numerics.ranking import highest
from jaxvbnet._regression.screen import filters as screen
from jaxvbnet._regression.screen.filters import Covariances, FilterBank, Used
from jaxvbnet._runtime.devices import shared_by_calls
from jaxvbnet._runtime.program import Program

_residuals = Program(screen.residuals)
_log_factors, _listed_log_factors = Program(screen.log_factors), Program(screen.listed_log_factors)

ROWS_AT_ONCE = 2048
WIDE = 4000  # channels; with more, the screens would cost more than the fits, and so they are cut short
_FOLDED_LAGS = 12  # with fewer, folding them saves too little
_LISTED_SHARE, _FEWEST_LISTED = 128, 256  # one channel in so many goes from the folded screen to the thorough one
_SOURCES_AT_ONCE = 2048  # whose covariances are held
_RIDGE = 10.0  # in rows; shrinks the autoregression that a target starts from


def targets_at_once(nodes: int) -> int:
    """More make a better matrix product, and fewer a fairer share for each worker."""
    return 8 if nodes <= 32 else 16 if nodes < 500 else 32


def block_count(nodes: int) -> int:
    """A multiple of four, so that two or four workers end together."""
    return min(4 * -(-nodes // (4 * targets_at_once(nodes))), nodes)


class Screen:
    """Each block's experiments lie end to end, in single precision: the screen only chooses what to look at."""

    def __init__(self, design: Design) -> None:
        lags = design.lags
        self._lags, self._width = lags, targets_at_once(design.nodes)
        self._weights, self._channels = design.weights, design.channels
        self.wide = design.channels > WIDE
        self._places, ends = {}, np.zeros(len(lags) if design.separate else 1, int)
        for number in usable_experiments(design.samples, lags):
            block = number * design.separate
            self._places[number] = block, ends[block]
            ends[block] += design.samples[number]
        chunks = -(-ends.max() // ROWS_AT_ONCE)
        step = 8 if self.wide else 64  # so that records of about the same length share their programs
        rows = step * -(-ends.max() // (step * chunks))
        self._shape = len(ends), chunks * rows
        self._experiments, self._full_past = self._rows_of_experiments(design.samples)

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
        self._rows = design.rows
        self._quick, self._thorough = self._bank(screen.quick_bank), self._bank(screen.thorough_bank)
        self._folded = self._bank(screen.folded_bank) if self.wide and max(lags) >= _FOLDED_LAGS else None

    def autoregressions(self, nodes: list[int]) -> list[Equation]:
        """Each node's own past alone, so that its memory does not pass for a link."""
        autocovariances = self._autocovariances[:, nodes, 1:, None]
        ridge = _RIDGE * np.diag(np.arange(autocovariances.shape[2]) + 0.1)
        responses = np.linalg.solve(self._covariances(nodes) + ridge, autocovariances).transpose(1, 3, 0, 2)
        return [Equation(node, np.array([node]), response) for node, response in zip(nodes, responses, strict=True)]

    def log_odds(
        self, equations: Sequence[Equation], priors: Sequence[Float[np.ndarray, " channel"]], thorough: bool
    ) -> Float32[np.ndarray, "target channel"]:
        """Of adding each channel to each equation. A few go one at a time, and more as a full block."""
        residuals = self.residuals(equations)
        if len(equations) > self._width // 8:
            return self._log_odds(residuals, priors, thorough)
        return np.vstack([self._log_odds(residuals[..., [at]], [prior], thorough) for at, prior in enumerate(priors)])

    def residuals(self, equations: Sequence[Equation]) -> Float32[np.ndarray, "block row padded"]:
        """Of unit variance unless tempered, and zero where the past is not full. The last fills up the block."""
        block = packed([*equations, *[equations[-1]] * (self._width - len(equations))], self._lags)
        weights, counts = self._full_past[None], np.full(self._width, self._rows, np.float32)
        if self._weights:
            weights, counts = weights.repeat(self._width, axis=0), counts * self._weights.tempering[block.targets]
            for number, (place, start) in self._places.items():
                given = self._weights.rows[number][:, block.targets]
                weights[:, place, start : start + len(given)] *= given.T
        with jax.enable_x64(False):
            return np.asarray(
                _residuals(self._series, block, weights.reshape(len(weights), -1), self._experiments, counts)
            )

    def _log_odds(
        self,
        residuals: Float32[np.ndarray, "block row padded"],
        priors: Sequence[Float[np.ndarray, " channel"]],
        thorough: bool,
    ) -> Float32[np.ndarray, "target channel"]:
        bank = (self._folded or self._thorough) if thorough else self._quick
        by_column = _log_factors(self._series, bank, residuals)[: len(priors)]
        log_odds = np.asarray(by_column).reshape(len(priors), -1, self._channels).max(axis=1)
        for row, prior in zip(log_odds, priors, strict=True):
            row += prior.astype(np.float32)
        if bank is self._folded:
            self._rescore_best(log_odds, priors, residuals)
        return log_odds

    def _rescore_best(
        self,
        log_odds: Float32[np.ndarray, "target channel"],
        priors: Sequence[Float[np.ndarray, " channel"]],
        residuals: Float32[np.ndarray, "block row padded"],
    ) -> None:
        """By the thorough screen, in place."""
        count = min(max(self._channels // _LISTED_SHARE, _FEWEST_LISTED), self._channels)
        best = np.zeros((residuals.shape[2], count), np.int32)
        best[: len(log_odds)] = [highest(row, count) for row in log_odds]
        columns = np.hstack([best + first for first in range(0, self._series.shape[2], self._channels)])
        by_column = np.asarray(_listed_log_factors(self._series, self._thorough, residuals, columns))
        factors = by_column.reshape(len(best), -1, count).max(axis=1)
        for row, prior, channels, rescored in zip(log_odds, priors, best, factors, strict=False):
            row[channels] = rescored + prior[channels]

    def _bank(self, make: Callable[[Covariances, Used, int], FilterBank]) -> FilterBank:
        firsts = range(0, self._autocovariances.shape[1], _SOURCES_AT_ONCE)
        parts = [make(self._covariances(slice(i, i + _SOURCES_AT_ONCE)), self._used, self._rows) for i in firsts]
        whitening = np.hstack([part.whitening for part in parts])
        log_base = np.vstack([part.log_base for part in parts])
        return shared_by_calls(replace(parts[0], whitening=whitening, log_base=log_base))

    def _rows_of_experiments(self, samples: list[int]) -> tuple[Rows, Float32[np.ndarray, "block row"]]:
        """With the blocks end to end, and one for each row that has a full past. Padding joins the last experiment."""
        ages, full_past = np.full(self._shape, -1, np.int32), np.zeros(self._shape, np.float32)
        for number, (block, start) in self._places.items():
            ages[block, start : start + samples[number]] = np.arange(samples[number])
            full_past[block, start + self._lags[number] : start + samples[number]] = 1
        experiment = np.maximum(np.cumsum(ages == 0, dtype=np.int32) - 1, 0)
        return Rows(ages.ravel(), experiment, np.bincount(experiment).astype(np.int32)), full_past

    def _covariances(self, channels: slice | list[int]) -> Float[np.ndarray, "block source lag lag"]:
        """Zero past a block's own lags."""
        lag = np.arange(max(self._lags))
        used = self._used[:, None, :, None] & self._used[:, None, None]
        return self._autocovariances[:, channels][:, :, np.abs(lag[:, None] - lag)] * used
