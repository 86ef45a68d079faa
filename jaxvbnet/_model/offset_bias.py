"""Nickell's bias: what a free offset for each of many short experiments does to a regression, and its correction.

Centring an experiment of n rows mixes its later values, which the noise has moved, into every regressor. At the true
responses the product of the errors with lag k of the channels is then not zero, but on average

    −Σₕ (n − k − h)₊ / n · Ψ(h) Σ

for each experiment. Ψ is the network's impulse response and Σ the covariance of its noise. An earlier fit gives both.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._model.design import Design
from jaxvbnet._model.noise.base import ByRow
from jaxvbnet._model.residuals import Residuals

_HARMLESS = 2 / 3  # experiments, over the rows of each
_RIDGE = 0.1  # rows of noise for each experiment; regressors that are copies of each other must not be told apart
_LARGEST_RESPONSE = 3.0  # standard deviations of a channel, to one of the noise; only an unstable fit gives more


def is_panel(design: Design) -> bool:
    """The bias is about √(experiments / rows of each) standard errors. Well under one, it makes no link."""
    experiments = len(design.samples)
    return not design.separate and experiments > 1 and experiments**2 >= _HARMLESS * design.rows


def has_converged(before: Residuals, after: Residuals) -> bool:
    """Whether no node's predictions moved by more than one standard error."""
    moved = np.sum(after.weights * (after.errors - before.errors) ** 2, axis=0)
    return bool(np.all((moved <= after.variance) | ~after.testable))


@dataclass(frozen=True, eq=False)
class OffsetBias:
    """The linear network and the noise of an earlier fit. Inputs do not answer the noise, so they have no part."""

    transition: sparse.csr_array  # (node, lag · node)
    errors: ByRow

    @classmethod
    def of(cls, residuals: Residuals) -> "OffsetBias":
        design, nodes = residuals.design, residuals.design.nodes
        slopes = _slopes(design, np.arange(design.columns))
        transition = sparse.lil_array((nodes, max(design.lags) * nodes))
        for equation in residuals.equations:
            for column, response in zip(equation.columns, equation.responses[:, 0], strict=True):
                if (source := column % design.channels) < nodes:
                    for lag, value in enumerate(slopes[column] * response):
                        transition[equation.node, lag * nodes + source] += value
        return cls(transition.tocsr(), np.where(residuals.testable & (residuals.weights > 0), residuals.errors, 0))

    def corrected(
        self, statistics: SufficientStatistics, design: Design, node: int, columns: Int[np.ndarray, " column"]
    ) -> SufficientStatistics:
        """One node's statistics, as if a mix of the regressors were added to it, which keeps them semidefinite."""
        pooled = design.weights and np.isfinite(design.weights.offset_variance[node])
        if pooled or not self.errors[:, node].any():
            return statistics
        cross, shape = statistics.cross.ravel(), statistics.cross.shape
        gram = statistics.gram.reshape(len(cross), len(cross))
        lost = (self.lost_products(design, node, columns) @ statistics.basis).ravel()
        ridge = _RIDGE * len(design.samples) * np.mean(self.errors[:, node] ** 2) * _tempering(design, node)
        mix = np.linalg.solve(gram + ridge * np.eye(len(cross)), lost)
        sum_of_squares = statistics.sum_of_squares + mix @ (2 * cross + gram @ mix)
        return replace(statistics, cross=(cross + gram @ mix).reshape(shape), sum_of_squares=sum_of_squares)

    def lost_products(
        self, design: Design, node: int, columns: Int[np.ndarray, " column"]
    ) -> Float[np.ndarray, "column lag"]:
        """What centring takes from the products of a node's noise with the past of the columns."""
        lags, longest = max(design.lags), max(design.samples)
        if design.weights:
            weights = [rows[:, node] for rows in design.weights.rows]
        else:
            weights = [1.0 * (np.arange(samples) >= lags) for samples in design.samples]
        pairs = np.zeros(longest + lags)  # of rows so far apart in one experiment, over its number of rows
        for used in (1.0 * (row_weights > 0) for row_weights in weights if row_weights.any()):
            pairs[: len(used)] += np.correlate(used, used, "full")[len(used) - 1 :] / used.sum()
        counted = np.concatenate(weights) * (self.errors[:, node] != 0)
        freedom = max(np.count_nonzero(counted) - sum(row_weights.any() for row_weights in weights), 1)
        covariance = (counted * self.errors[:, node]) @ self.errors / freedom
        responses = np.zeros((longest, design.channels))
        responses[:, : design.nodes] = self._responses(covariance, _LARGEST_RESPONSE * covariance[node] ** 0.5, longest)
        by_lag = np.array([pairs[lag : lag + longest] for lag in range(1, lags + 1)]) @ responses
        return (by_lag[:, columns % design.channels] * _slopes(design, columns)).T * _tempering(design, node)

    @staticmethod
    def orthogonal_deviations(dataset: Dataset, scores: ByRow) -> tuple[Dataset, ByRow]:
        """Channels centred on their past and errors on their future, so that centring leaves no trace at any delay."""
        by_experiment = np.split(scores, np.cumsum(dataset.samples)[:-1])
        forward = [_less_earlier_mean(row_weights[::-1], row_weights[::-1] != 0)[::-1] for row_weights in by_experiment]
        backward = [
            _less_earlier_mean(experiment, np.ones(experiment.shape, bool)) for experiment in dataset.experiments
        ]
        return replace(dataset, experiments=backward), np.vstack(forward)

    def _responses(
        self, impulse: Float[np.ndarray, " node"], most: float, steps: int
    ) -> Float[np.ndarray, "step node"]:
        past, responses = np.zeros(self.transition.shape[1]), [impulse]
        for _ in range(steps - 1):
            past = np.append(responses[-1], past[: -len(impulse)])
            responses.append(np.clip(self.transition @ past, -most, most))
        return np.array(responses)


def _less_earlier_mean(values: ByRow, counted: Bool[np.ndarray, "row node"]) -> ByRow:
    """Helmert's contrasts, which keep white noise white."""
    earlier = counted.cumsum(axis=0) - counted
    means = (values.cumsum(axis=0) - values) / np.maximum(earlier, 1)
    return (values - means) * counted * np.sqrt(earlier / (earlier + 1))


def _tempering(design: Design, node: int) -> float:
    return float(design.weights.tempering[node]) if design.weights else 1.0


def _slopes(design: Design, columns: Int[np.ndarray, " column"]) -> Float[np.ndarray, " column"]:
    """Of each column on its channel: a function of a channel answers the noise by that much of the channel's answer."""
    if design.columns_a_channel == 1:
        return np.ones(len(columns))
    channels = columns % design.channels
    products = [np.sum(experiment[:, columns] * experiment[:, channels], axis=0) for experiment in design.experiments]
    return np.sum(products, axis=0) / sum(design.samples)  # a channel has unit variance
