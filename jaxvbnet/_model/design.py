"""The regressors and rows that a specification makes of a dataset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.lags import usable_experiments
from jaxvbnet._model.delays.dead_times import Delays
from jaxvbnet._model.specification import RowWeights, Specification
from jaxvbnet._model.terms.base import columns_a_channel, with_terms


@dataclass(frozen=True, eq=False)
class Design:
    """Column `k · channels + channel` holds a channel itself for `k = 0`, and after that the terms' functions of it."""

    dataset: Dataset
    specification: Specification

    @property
    def experiments(self) -> list[Float[np.ndarray, "_sample column"]]:
        """Each is centred."""
        return self._columns[0]

    @property
    def levels(self) -> Float[np.ndarray, "experiment column"]:
        """The means that were taken out."""
        return self._columns[1]

    @property
    def lags(self) -> tuple[int, ...]:
        return self.specification.lags

    @property
    def separate(self) -> bool:
        return self.specification.separate

    @property
    def weights(self) -> RowWeights | None:
        return self.specification.weights

    @property
    def delays(self) -> Delays:
        return self.specification.structure_prior.delays

    @property
    def samples(self) -> list[int]:
        return self.dataset.samples

    @property
    def nodes(self) -> int:
        return len(self.dataset.nodes)

    @property
    def channels(self) -> int:
        return len(self.dataset.scale)

    @property
    def columns_a_channel(self) -> int:
        return columns_a_channel(self.specification.terms)

    @property
    def columns(self) -> int:
        return self.channels * self.columns_a_channel

    @property
    def rows(self) -> int:
        """Those with a full past, less one for each experiment's offset."""
        samples = self.samples
        return sum(samples[number] - self.lags[number] - 1 for number in usable_experiments(samples, self.lags))

    def complete_rows(self) -> list[Float[np.ndarray, "_sample node"]]:
        """One where a node was measured and has a full past."""
        rows = [np.ones((samples, self.nodes)) for samples in self.samples]
        for number, weights in enumerate(rows):
            weights[: self.lags[number]] = 0
            if gaps := self.dataset.known_gaps:
                weights[gaps.missing[number][:, : self.nodes]] = 0
        return rows

    @cached_property
    def _columns(self) -> tuple[list[np.ndarray], np.ndarray]:
        data, terms = self.dataset, self.specification.terms
        if not terms:
            return data.experiments, data.levels
        parts = np.split(with_terms(data.stacked(), terms)[:, self.channels :], np.cumsum(self.samples)[:-1])
        means = [part.mean(axis=0) for part in parts]
        experiments = [
            np.hstack([experiment, part - mean])
            for experiment, part, mean in zip(data.experiments, parts, means, strict=True)
        ]
        return experiments, np.hstack([data.levels, means])
