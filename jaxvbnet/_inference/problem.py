"""A study at one choice of lags, from which a worker makes each target's regression."""

import threading
import weakref
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._inference.screening import Screen
from jaxvbnet._inference.study import Study
from jaxvbnet._kernels.grid import grid
from jaxvbnet._recordings.products import Products, lagged_products
from jaxvbnet._recordings.weighted import Weighting, weighted_products
from jaxvbnet._topology.prior import Family, kernel_family, mixed_family, with_curves
from jaxvbnet._variational.regression import Gamma, Regression

_KEPT_BYTES = 2e8

Channels = Int[np.ndarray, " link"]  # those offered to one target; −1 fills an empty place


@dataclass(frozen=True)
class Target:
    node: int
    channels: Channels
    columns: Int[np.ndarray, " column"]  # of the data: every term of the first channel, then of the second
    products: Products  # of this node alone, on those columns
    noise_prior: Gamma
    log_prior_odds: Float[np.ndarray, " link"]  # −∞ if forbidden, +∞ if required
    from_node: Bool[np.ndarray, " link"]  # neither an input nor the target's own past

    @cached_property
    def regression(self) -> Regression:
        """A link's terms lie side by side, as if they were further lags."""
        own, links = self.products, len(self.channels)
        blocks, lags = own.cross.shape[2:]
        cross = own.cross[0].reshape(links, -1, blocks, lags).swapaxes(1, 2).reshape(links, blocks, -1)
        gram = own.gram.reshape(blocks, links, cross.shape[2], links, cross.shape[2])
        return Regression(gram, cross, own.energy[0], float(own.rows), own.lags, self.noise_prior)

    def regression_on(self, places: Int[np.ndarray, " place"]) -> Regression:
        """On some of the columns, in their order, each a link of its own."""
        own = self.products if len(places) == len(self.columns) else self.products.part(0, places)
        return Regression(own.gram, own.cross[0], own.energy[0], float(own.rows), own.lags, self.noise_prior)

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
        self._kept: dict[tuple[int, bytes], Products] = {}
        self._room = _KEPT_BYTES
        if study.screened:
            self.screen = Screen(study, lags)
        else:
            self._links = max(np.sum(study.odds.row(node) > -np.inf) for node in range(study.nodes))
            if not study.weighting:
                self._whole = lagged_products(study.experiments, study.nodes, lags, study.separate, self._basis)

    @cached_property
    def family(self) -> Family:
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
            products = lagged_products(listed, 1, self.lags, study.separate, self._basis)
        else:
            products = self._whole.part(node, columns)
        from_node = (channels >= 0) & (channels < study.nodes) & (channels != node)
        own_odds = np.where(channels >= 0, odds[channels], -np.inf)
        return Target(node, channels, columns, products, self._noise_prior, own_odds, from_node)

    def _weighted(self, weighting: Weighting, node: int, columns: Int[np.ndarray, " column"]) -> Products:
        """These are costly, so they are kept for the later rounds while there is room."""
        key, study = (node, columns.tobytes()), self.study
        if (products := self._kept.get(key)) is None:
            products = weighted_products(study.data, weighting, node, columns, self.lags, study.separate, self._basis)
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
