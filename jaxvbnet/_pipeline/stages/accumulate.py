"""The sufficient statistics of each node's regression, made where and when they are needed."""

import math
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._core.regression import Gamma, Regression
from jaxvbnet._core.selection.evidence import EXACT_FACTORS
from jaxvbnet._data.order import channel_order
from jaxvbnet._data.statistics import SufficientStatistics, lagged_statistics
from jaxvbnet._model.delays.dead_times import Orders, reordered
from jaxvbnet._model.design import Design
from jaxvbnet._model.kernels.grid import grid
from jaxvbnet._model.link_prior import ShapeFamily, kernel_family, mixed_family
from jaxvbnet._model.specification import RowWeights
from jaxvbnet._model.weighted_statistics import weighted_statistics
from jaxvbnet._pipeline.stages.screen import Screen
from jaxvbnet._pipeline.task import Settings

_KEPT_BYTES = 2e8
_FEWEST_PLACES, _PLACES_STEP, _MOST_PADDED_ENTRIES = 12, 4, 1000**2
_TIE_BREAK = 1e-4  # nats between exact copies, so that neither their position nor rounding decides

Channels = Int[np.ndarray, " link"]  # those offered to one target; −1 fills an empty place


@dataclass(frozen=True)
class NodeRegression:
    node: int
    channels: Channels
    columns: Int[np.ndarray, " column"]  # of the data: every term of the first channel, then of the second
    statistics: SufficientStatistics  # of this node alone, on those columns
    noise_prior: Gamma
    log_prior_odds: Float[np.ndarray, " link"]  # −∞ if forbidden, +∞ if required
    from_node: Bool[np.ndarray, " link"]  # neither an input nor the target's own past
    orders: Orders | None = None  # of the lags in the statistics, if a link has a dead time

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

    def by_lag(self, values: np.ndarray, columns: Int[np.ndarray, " place"]) -> np.ndarray:
        """Values of (place, block, lag, ...) as fitted, with the lags back in the order of time."""
        if self.orders is None:
            return values
        orders = self.orders[(columns[:, None] == self.columns).argmax(axis=1)]
        return np.take_along_axis(values, np.argsort(orders).reshape(orders.shape + (1,) * (values.ndim - 3)), axis=2)

    @property
    def allowed(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds > -np.inf

    @property
    def required(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds == np.inf


class StatisticsCache:
    """A small network shares the statistics of all channels. A screened one has them made for each shortlist."""

    def __init__(self, design: Design, settings: Settings) -> None:
        self.design, self.settings, self.structure_prior = design, settings, design.specification.structure_prior
        self._basis, self._noise_prior = settings.fitter.basis(max(design.lags)), _noise_prior(design.rows, settings)
        self._kept: dict[tuple[int, bytes], SufficientStatistics] = {}
        self._room, order = _KEPT_BYTES, channel_order(design.dataset)
        self.ranks, self._handicaps = order.ranks, _TIE_BREAK * order.copy_numbers
        if settings.screen:
            self.screen = Screen(design)
        else:
            self._links = max(int(np.sum(self.structure_prior.row(node) > -np.inf)) for node in range(design.nodes))
            self._places = _shared_size(self._links, design) if settings.method.pads else self._links
            if not design.weights:
                self._whole = self._lagged(design.experiments, design.nodes)

    @cached_property
    def family(self) -> ShapeFamily:
        """The search's prior on responses."""
        model = self.design.specification
        lags = model.lags if model.separate else model.lags[:1]
        if model.kernel is None:
            family = mixed_family(lags)
        else:
            with jax.enable_x64(True):
                family = kernel_family(grid(model.kernel, max(lags)), lags, self.settings.fitter.basis)
        for term in model.terms:
            family = term.link_prior(family)
        return family

    def all_offered(self, odds: Float[np.ndarray, " channel"]) -> Channels:
        """All targets get equally many links, the possible ones first, so that one program serves them all."""
        offered = np.argsort(odds == -np.inf, kind="stable")[: self._links]
        return np.append(offered, np.full(self._places - self._links, -1))

    def target(self, node: int, channels: Channels, odds: Float[np.ndarray, " channel"]) -> NodeRegression:
        """A shortlist begins with its own node."""
        design = self.design
        columns = (channels[:, None] % design.channels + design.channels * np.arange(design.columns_a_channel)).ravel()
        if design.weights:
            statistics = self._weighted(design.weights, node, columns)
        elif self.settings.screen:
            statistics = self._lagged([series.take(columns, axis=1) for series in design.experiments], 1)
        else:
            statistics = self._whole.part(node, columns)
        if bias := design.specification.offset_bias:
            statistics = bias.corrected(statistics, design, node, columns)
        from_node = (channels >= 0) & (channels < design.nodes) & (channels != node)
        own_odds = np.where(channels >= 0, odds[channels] - self._handicaps[channels], -np.inf)
        delays, orders = self.structure_prior.delays, None
        if delays.sources(node).size:
            orders = delays.orders(node, columns % design.channels, statistics.lags)
            statistics = reordered(statistics, orders)
            own_odds += delays.log_priors(node, channels, max(design.lags))
        return NodeRegression(node, channels, columns, statistics, self._noise_prior, own_odds, from_node, orders)

    def _lagged(self, experiments: list[np.ndarray], nodes: int) -> SufficientStatistics:
        return lagged_statistics(experiments, nodes, self.design.lags, self.design.separate, self._basis)

    def _weighted(self, weights: RowWeights, node: int, columns: Int[np.ndarray, " column"]) -> SufficientStatistics:
        """These are costly, so they are kept for the later rounds while there is room."""
        key = node, columns.tobytes()
        if (statistics := self._kept.get(key)) is None:
            statistics = weighted_statistics(self.design, weights, node, columns, self._basis)
            if statistics.gram.nbytes <= self._room:
                self._kept[key], self._room = statistics, self._room - statistics.gram.nbytes
        return statistics


def _shared_size(links: int, design: Design) -> int:
    """One of a few numbers of links, so that networks of about the same size share their compiled programs.

    The search scores up to `EXACT_FACTORS` links by another rule, and large matrices cost more than compiling does.
    """
    size = max(_FEWEST_PLACES, _PLACES_STEP * math.ceil(links / _PLACES_STEP))
    entries = (len(design.lags) if design.separate else 1) * (size * design.columns_a_channel * max(design.lags)) ** 2
    return size if links > EXACT_FACTORS and entries <= _MOST_PADDED_ENTRIES else links


def _noise_prior(rows: int, settings: Settings) -> Gamma:
    """Rounding moves the bound by about `ε · rows² / rate`, so long records need a higher floor under the noise.

    In single precision that rule would swamp real noise, so there the floor grows with the rows alone.
    """
    return Gamma(rate=max(settings.method.noise_rate, 1e-13 * rows**2, 0 if settings.double else 1e-4 * rows))
