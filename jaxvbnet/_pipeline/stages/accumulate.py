"""A study at one choice of lags, from which a worker makes each target's regression."""

import threading
import weakref
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._core.regression import Gamma, Regression
from jaxvbnet._data.statistics import SufficientStatistics, lagged_statistics
from jaxvbnet._model.design import Study
from jaxvbnet._model.kernels.grid import grid
from jaxvbnet._model.link_prior import ShapeFamily, kernel_family, mixed_family, with_curves
from jaxvbnet._model.weighted_statistics import RowWeights, weighted_statistics
from jaxvbnet._pipeline.stages.screen import Screen

_KEPT_BYTES = 2e8

Channels = Int[np.ndarray, " link"]  # those offered to one target; −1 fills an empty place


@dataclass(frozen=True)
class Target:
    node: int
    channels: Channels
    columns: Int[np.ndarray, " column"]  # of the data: every term of the first channel, then of the second
    products: SufficientStatistics  # of this node alone, on those columns
    noise_prior: Gamma
    log_prior_odds: Float[np.ndarray, " link"]  # −∞ if forbidden, +∞ if required
    from_node: Bool[np.ndarray, " link"]  # neither an input nor the target's own past

    @cached_property
    def regression(self) -> Regression:
        """A link's terms lie side by side, as if they were further lags."""
        own, links = self.statistics, len(self.channels)
        blocks, lags = own.cross.shape[2:]
        cross = own.cross[0].reshape(links, -1, blocks, lags).swapaxes(1, 2).reshape(links, blocks, -1)
        gram = own.gram.reshape(blocks, links, cross.shape[2], links, cross.shape[2])
        return Regression(gram, cross, own.sum_of_squares[0], float(own.rows), own.lags, self.noise_prior)

    def regression_on(self, places: Int[np.ndarray, " place"]) -> Regression:
        """On some of the columns, in their order, each a link of its own."""
        own = self.statistics if len(places) == len(self.columns) else self.statistics.part(0, places)
        return Regression(own.gram, own.cross[0], own.sum_of_squares[0], float(own.rows), own.lags, self.noise_prior)

    @property
    def allowed(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds > -np.inf

    @property
    def required(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds == np.inf


class Problem:
    """A small network shares the products of all channels. A screened one has them made for each shortlist."""

    def __init__(self, study: Study, lags: tuple[int, ...]) -> None:
        self.study, self.lags = weakref.proxy(study), lags
        self._basis, self._noise_prior = study.fitter.basis(max(lags)), study.noise_prior(study.rows(lags))
        self._kept: dict[tuple[int, bytes], SufficientStatistics] = {}
        self._room = _KEPT_BYTES
        if study.screened:
            self.screen = Screen(study, lags)
        else:
            self._links = max(np.sum(study.odds.row(node) > -np.inf) for node in range(study.nodes))
            if not study.weighting:
                self._whole = lagged_statistics(study.experiments, study.nodes, lags, study.separate, self._basis)

    @cached_property
    def family(self) -> ShapeFamily:
        """The search's prior on responses."""
        study, lags = self.study, self.lags if self.study.separate else self.lags[:1]
        if study.kernel is None:
            family = mixed_family(lags)
        else:
            with jax.enable_x64(True):
                family = kernel_family(grid(study.kernel, max(lags)), lags, study.fitter.basis)
        return with_curves(family) if study.data.terms > 1 else family

    def all_offered(self, odds: Float[np.ndarray, " channel"]) -> Channels:
        """All targets get equally many links, the possible ones first, so that one program serves them all."""
        return np.argsort(odds == -np.inf, kind="stable")[: self._links]

    def target(self, node: int, channels: Channels, odds: Float[np.ndarray, " channel"]) -> Target:
        """A shortlist begins with its own node."""
        study = self.study
        columns = (channels[:, None] % study.channels + study.channels * np.arange(study.data.terms)).ravel()
        if study.weighting:
            products = self._weighted(study.weighting, node, columns)
        elif study.screened:
            listed = [series.take(columns, axis=1) for series in study.experiments]
            products = lagged_statistics(listed, 1, self.lags, study.separate, self._basis)
        else:
            products = self._whole.part(node, columns)
        from_node = (channels >= 0) & (channels < study.nodes) & (channels != node)
        own_odds = np.where(channels >= 0, odds[channels], -np.inf)
        return Target(node, channels, columns, products, self._noise_prior, own_odds, from_node)

    def _weighted(self, weighting: RowWeights, node: int, columns: Int[np.ndarray, " column"]) -> SufficientStatistics:
        """These are costly, so they are kept for the later rounds while there is room."""
        key, study = (node, columns.tobytes()), self.study
        if (products := self._kept.get(key)) is None:
            products = weighted_statistics(study.data, weighting, node, columns, self.lags, study.separate, self._basis)
            if products.gram.nbytes <= self._room:
                self._kept[key], self._room = products, self._room - products.gram.nbytes
        return products


_latest: weakref.WeakKeyDictionary[Study, tuple[threading.Lock, list[Problem]]] = weakref.WeakKeyDictionary()


def problem_of(study: Study, lags: tuple[int, ...]) -> Problem:
    """Made once in each process, and freed with the study."""
    lock, made = _latest.setdefault(study, (threading.Lock(), []))
    with lock:
        if not made or made[0].lags != lags:
            made[:] = [Problem(study, lags)]
        return made[0]
