"""What each node's fitted responses leave unexplained, in standard units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._api.network import Network
from jaxvbnet._model.correlations import Correlations, strongest
from jaxvbnet._model.design import Study
from jaxvbnet._pipeline.stages.screen import Model
from jaxvbnet._posterior.node import NodePosterior

ByRow = Float[np.ndarray, "row node"]

_EXACT = 1e-2  # of a node's standard deviation; smaller errors come from the last lag and from rounding
_FEWEST_ROWS = 8
_CLIP = 4.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Residuals:
    """The experiments lie end to end, with a row for every sample."""

    study: Study
    network: Network

    @cached_property
    def models(self) -> list[Model]:
        return [_model(node, fit, self.study) for node, fit in enumerate(self.network._fits)]

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum(self.study.samples)
        return [slice(end - length, end) for end, length in zip(ends, self.study.samples, strict=True)]

    @cached_property
    def weights(self) -> ByRow:
        weighting = self.study.weighting
        rows = weighting.rows if weighting else self.study.complete_rows(self.network.lags)
        return np.asfortranarray(np.vstack(rows))  # like the errors

    @cached_property
    def with_offsets(self) -> ByRow:
        study, errors = self.study, np.empty((self.study.nodes, sum(self.study.samples)))
        for number, (series, span) in enumerate(zip(study.experiments, self.spans, strict=True)):
            lags, columns = self.network.lags[number], np.arange(series.shape[1])
            padded = (
                np.hstack([study.data.gaps.before(series, lags, columns % study.channels).T, series[:-1].T])
                if study.weighting
                else np.hstack([np.zeros((len(columns), lags)), series[:-1].T])
            )
            errors[:, span] = series[:, : study.nodes].T
            for model in self.models:
                for source, response in zip(
                    model.sources, model.responses[:, number * study.separate, :lags], strict=True
                ):
                    errors[model.node, span] -= np.convolve(padded[source], response, "valid")
        return errors.T

    @cached_property
    def errors(self) -> ByRow:
        return centred(self.with_offsets, self.weights, self.spans)

    @cached_property
    def counts(self) -> Float[np.ndarray, " node"]:
        return np.count_nonzero(self.weights, axis=0).astype(float)

    @cached_property
    def variance(self) -> Float[np.ndarray, " node"]:
        return np.einsum("tn,tn,tn->n", self.weights, self.errors, self.errors) / np.maximum(self.counts, 1)

    @cached_property
    def testable(self) -> Bool[np.ndarray, " node"]:
        """Nodes with noise, and enough rows to judge it."""
        fitted = np.isfinite(self.network.noise_sd) & (self.study.scale[: self.study.nodes] > 0)
        return fitted & (self.variance > _EXACT**2) & (self.counts >= _FEWEST_ROWS)

    @cached_property
    def scores(self) -> ByRow:
        """With unit variance if the model holds, clipped, and zero in the rows and nodes that do not count."""
        scores = self.errors * np.sqrt(self.weights)
        scores /= np.sqrt(np.where(self.testable, self.variance, np.inf))
        return np.clip(scores, -_CLIP, _CLIP, out=scores)

    @cached_property
    def correlations(self) -> Correlations:
        return strongest(self.scores, self.counts - len(self.spans) - 2)


def centred(errors: ByRow, weights: ByRow, spans: list[slice]) -> ByRow:
    result = np.empty_like(errors)
    for span in spans:
        total = weights[span].sum(axis=0)
        result[span] = errors[span] - np.einsum("tn,tn->n", weights[span], errors[span]) / np.where(total > 0, total, 1)
    return result


def _model(node: int, fit: NodePosterior, study: Study) -> Model:
    responses = fit.responses * (study.scale[fit.sources] / (study.scale[node] or 1))[:, None, None]
    return Model(node, fit.sources + study.channels * fit.terms, responses)
