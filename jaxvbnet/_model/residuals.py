"""What each node's fitted responses leave unexplained, in standard units."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.correlations import Correlations, LagSums, lag_sums, strongest
from jaxvbnet._model.delays.scan import DelayScan, Each
from jaxvbnet._model.design import Design
from jaxvbnet._model.noise.base import ByRow
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._thresholds import THRESHOLDS

_EXACT = 1e-2  # of a node's standard deviation; smaller errors come from the last lag and from rounding
_FEWEST_ROWS = 8
CLIP = 4.0  # standard deviations


@dataclass(frozen=True)
class Equation:
    """One node's prediction from columns of the design."""

    node: int
    columns: Int[np.ndarray, " kept"]
    responses: Float[np.ndarray, "kept block lag"]


@dataclass(frozen=True, eq=False)
class Residuals:
    """The experiments lie end to end, with a row for every sample."""

    design: Design
    equations: list[Equation]
    fitted: Bool[np.ndarray, " node"]  # false where a fit broke down
    each: Each = field(default=map, kw_only=True)  # for the scan

    def of_others(self, equations: list[Equation]) -> "Residuals":
        return replace(self, equations=equations)

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum(self.design.samples)
        return [slice(end - length, end) for end, length in zip(ends, self.design.samples, strict=True)]

    def experiment_of(self, rows: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
        return np.searchsorted([span.stop for span in self.spans], rows, side="right")

    @cached_property
    def weights(self) -> ByRow:
        weights = self.design.weights
        return np.asfortranarray(np.vstack(weights.rows if weights else self.design.complete_rows()))  # like the errors

    @cached_property
    def with_offsets(self) -> ByRow:
        design, errors = self.design, np.empty((self.design.nodes, sum(self.design.samples)))
        for number, (series, span) in enumerate(zip(design.experiments, self.spans, strict=True)):
            lags, columns, block = design.lags[number], np.arange(series.shape[1]), number * design.separate
            before = np.zeros((lags, len(columns)))
            if design.weights:
                before = design.dataset.gaps.before(series, lags, columns % design.channels)
            padded = np.hstack([before.T, series.T])
            errors[:, span] = series[:, : design.nodes].T
            for equation in self.equations:
                for column, response in zip(equation.columns, equation.responses[:, block, :lags], strict=True):
                    lead = design.delays.lead(equation.node, column % design.channels)
                    errors[equation.node, span] -= np.convolve(padded[column], response, "valid")[lead:][: len(series)]
        return errors.T

    @cached_property
    def errors(self) -> ByRow:
        return centred(self.with_offsets, self.weights, self.spans)

    @cached_property
    def offsets(self) -> Float[np.ndarray, "experiment node"]:
        firsts = [span.start for span in self.spans]
        return self.with_offsets[firsts] - self.errors[firsts]

    @cached_property
    def counts(self) -> Float[np.ndarray, " node"]:
        return np.count_nonzero(self.weights, axis=0).astype(float)

    @property
    def counts_by_experiment(self) -> Int[np.ndarray, "experiment node"]:
        if len(self.spans) == 1:
            return self.counts.astype(int)[None]
        return np.array([np.count_nonzero(self.weights[span], axis=0) for span in self.spans])

    @cached_property
    def variance(self) -> Float[np.ndarray, " node"]:
        return np.einsum("tn,tn,tn->n", self.weights, self.errors, self.errors) / np.maximum(self.counts, 1)

    @cached_property
    def testable(self) -> Bool[np.ndarray, " node"]:
        fitted = self.fitted & (self.design.dataset.scale[: self.design.nodes] > 0)
        return is_testable(fitted, self.variance, self.counts)

    @cached_property
    def scores(self) -> ByRow:
        """With unit variance if the model holds, clipped, and zero in the rows and nodes that do not count."""
        scores = self.errors * np.sqrt(self.weights)
        scores /= np.sqrt(np.where(self.testable, self.variance, np.inf))
        np.clip(scores, -CLIP, CLIP, out=scores)
        if (skewed := self.of_events).any():  # clipping has shifted their mean
            counted = scores[:, skewed] != 0
            scores[:, skewed] = centred(scores[:, skewed], counted, self.spans) * counted
        return scores

    @property
    def degrees_of_freedom(self) -> Float[np.ndarray, " node"]:
        """Of a correlation."""
        return self.counts - len(self.spans) - 2

    @cached_property
    def lag_sums(self) -> LagSums:
        return lag_sums(self.scores, self.spans)

    @cached_property
    def correlations(self) -> Correlations:
        return strongest(self.scores, self.degrees_of_freedom, self.of_events)

    @cached_property
    def of_events(self) -> Bool[np.ndarray, " node"]:
        return self.design.dataset.events[: self.design.nodes] > 0

    @cached_property
    def scan(self) -> DelayScan:
        return DelayScan(*self._scanned(), each=self.each)

    def _scanned(self) -> tuple[Dataset, ByRow, int, StructurePrior]:
        dataset, scores, model = self.design.dataset, self.scores, self.design.specification
        if model.offset_bias:
            dataset, scores = model.offset_bias.orthogonal_deviations(dataset, scores)
        return dataset, scores, max(model.lags), model.structure_prior

    @cached_property
    def tails(self) -> tuple[float, float]:
        """Of the testable nodes' standardised errors: the sum of their fourth powers, and the largest square."""
        squares = self.weights * self.errors**2 / np.where(self.testable, self.variance, np.inf)
        return np.einsum("tn,tn->", squares, squares), squares.max()

    @cached_property
    def heavy_tailed(self) -> bool:
        """By spikes in the data, by the largest error of all, or by the kurtosis pooled over the nodes."""
        if (spiky := bool(self.design.dataset.spikes.any())) or not (nodes := self.testable).any():
            return spiky
        (fourth_powers, largest), count = self.tails, self.counts[nodes].sum()
        kurtosis = fourth_powers / count - 3
        far = max(ndtri(THRESHOLDS.false_alarms / 4 / count) ** 2, THRESHOLDS.outlier_share * self.counts.max())
        return bool(largest > far or kurtosis > max(THRESHOLDS.excess_kurtosis, 4 * np.sqrt(24 / count)))


def is_testable(fitted: Any, variance: Any, counts: Any) -> Any:  # noqa: ANN401
    """The nodes with noise, and enough rows to judge it. For arrays of NumPy or JAX."""
    return fitted & (variance > _EXACT**2) & (counts >= _FEWEST_ROWS)


def centred(errors: ByRow, weights: ByRow, spans: list[slice]) -> ByRow:
    result = np.empty_like(errors)
    for span in spans:
        total = weights[span].sum(axis=0)
        result[span] = errors[span] - np.einsum("tn,tn->n", weights[span], errors[span]) / np.where(total > 0, total, 1)
    return result
