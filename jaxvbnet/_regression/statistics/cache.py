"""Each node's regression, and what the nodes of a network share of the way to its sufficient statistics."""

import math
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._data.order import channel_order
from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._model.delays.dead_times import Orders, reordered
from jaxvbnet._model.design import Design
from jaxvbnet._model.link_prior import ShapeFamily, family_of
from jaxvbnet._model.specification import Specification
from jaxvbnet._regression.screen.screen import Screen
from jaxvbnet._regression.search.evidence import EXACT_FACTORS
from jaxvbnet._regression.statistics.gram import Moments, least_noise_rate
from jaxvbnet._regression.statistics.layout import Columns, Layout, products_of, products_of_lists
from jaxvbnet._regression.statistics.weighted import weighted_statistics
from jaxvbnet._regression.task import Settings
from jaxvbnet._runtime.stacked import Wanted, stacked
from jaxvbnet._types import Leaf

_KEPT_BYTES = 2e8
_SHARED_PAIRS = 128  # of columns, for each node; the products of so few cost less than those of its shortlists
_FEWEST_PLACES, _PLACES_STEP, _MOST_PADDED_ENTRIES = 12, 4, 1000**2
_TIE_BREAK = 1e-4  # nats between exact copies, so that neither their position nor rounding decides

Channels = Int[np.ndarray, " link"]  # those offered to one target; −1 fills an empty place


@dataclass(frozen=True)
class NodeRegression:
    """What is regressed on what. A `Stack` holds the inner products."""

    cache: "StatisticsCache"
    node: int
    channels: Channels
    columns: Columns  # of the data: every term of the first channel, then of the second
    log_prior_odds: Float[np.ndarray, " link"]  # −∞ if forbidden, +∞ if required
    from_node: Bool[np.ndarray, " link"]  # neither an input nor the target's own past
    orders: Orders | None  # of the lags in the statistics, if a link has a dead time

    @property
    def is_target(self) -> Bool[np.ndarray, " column"]:
        """Only a constant node may lack its own column, and then there is nothing to explain."""
        is_node = self.columns == self.node
        return is_node & (is_node.cumsum() == 1)

    @property
    def listed_columns(self) -> Columns:
        """Those of the empty links come last."""
        return self.columns[: self.cache.design.columns_a_channel * np.count_nonzero(self.channels >= 0)]

    @property
    def needs_adjusting(self) -> bool:
        return self.orders is not None or self.cache.design.specification.offset_bias is not None

    def adjusted(self, statistics: SufficientStatistics) -> SufficientStatistics:
        """The rare changes, which are made on the host, to the statistics of the listed columns."""
        design, columns = self.cache.design, self.listed_columns
        if bias := design.specification.offset_bias:
            statistics = bias.corrected(statistics, design, self.node, columns)
        return statistics if self.orders is None else reordered(statistics, self.orders[: len(columns)])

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
    """A small network shares the products of all channels. A large one has them made for each shortlist."""

    def __init__(self, design: Design, settings: Settings) -> None:
        self.design, self.settings, self.structure_prior = design, settings, design.specification.structure_prior
        self.layout, self.basis = Layout(design), settings.fitter.basis(max(design.lags))
        self.lags, self.noise_rate = (
            self.layout.lags,
            least_noise_rate(settings.method.noise_rate, design.rows, settings.double),
        )
        # Unscreened networks of one kind can share a stack, if their settings are the same.
        alike = design.lags, self.layout.shape, design.columns, bool(design.weights), self.noise_rate
        self.kind = self.layout if settings.screen else alike
        self.products: Float[np.ndarray, "block distance column column"] | None = None
        self.lock = threading.Lock()  # held while those are made
        self._kept: dict[tuple[int, bytes], SufficientStatistics] = {}
        self._room, order = _KEPT_BYTES, channel_order(design.dataset)
        self.ranks, self._handicaps = order.ranks, _TIE_BREAK * order.copy_numbers
        many_pairs = len(self.lags) * design.columns**2 > _SHARED_PAIRS * design.nodes
        self.stretches = self.layout.on_devices() if settings.screen and many_pairs and not design.weights else None
        if settings.screen:
            self.screen = Screen(design)
        else:
            self._links = max(int(np.sum(self.structure_prior.row(node) > -np.inf)) for node in range(design.nodes))
            self._places = _shared_size(self._links, design) if settings.method.pads else self._links

    @cached_property
    def family(self) -> ShapeFamily:
        return shape_family(self.design.specification, self.settings)

    def all_offered(self, odds: Float[np.ndarray, " channel"]) -> Channels:
        """All targets get equally many links, the possible ones first, so that one program serves them all."""
        offered = np.argsort(odds == -np.inf, kind="stable")[: self._links]
        return np.append(offered, np.full(self._places - self._links, -1))

    def target(self, node: int, channels: Channels, odds: Float[np.ndarray, " channel"]) -> NodeRegression:
        design, listed = self.design, channels >= 0
        columns = (channels[:, None] % design.channels + design.channels * np.arange(design.columns_a_channel)).ravel()
        from_node = listed & (channels < design.nodes) & (channels != node)
        own_odds = np.where(listed, odds[channels] - self._handicaps[channels], -np.inf)
        delays, orders = self.structure_prior.delays, None
        if delays.onsets and delays.sources(node).size:
            orders = delays.orders(node, columns % design.channels, self.lags)
            own_odds += delays.log_priors(node, channels, max(design.lags))
        return NodeRegression(self, node, channels, columns, own_odds, from_node, orders)

    def weighted(self, node: int, columns: Columns) -> SufficientStatistics:
        """These are costly, so they are kept for the later rounds while there is room."""
        assert self.design.weights
        key = node, columns.tobytes()
        if (statistics := self._kept.get(key)) is None:
            statistics = weighted_statistics(self.design, self.design.weights, node, columns, self.basis)
            if statistics.gram.nbytes <= self._room:
                self._kept[key], self._room = statistics, self._room - statistics.gram.nbytes
        return statistics


def shape_family(model: Specification, settings: Settings) -> ShapeFamily:
    """The search's prior on responses."""
    family = family_of(model.kernel, model.lags if model.separate else model.lags[:1], settings.fitter.basis)
    for term in model.terms:
        family = term.link_prior(family)
    return family


def moments_of(targets: Sequence[NodeRegression], wanted: Wanted) -> Moments:
    """For targets of one kind. Screened ones belong to one network."""
    moments = stacked([target.cache.layout.moments(target.columns) for target in targets])
    if stretches := targets[0].cache.stretches:
        products: Leaf = products_of_lists(stretches, wanted, np.array([target.columns for target in targets]))
    else:
        whole = zip(_whole_products([target.cache for target in targets]), targets, strict=True)
        products = np.array([products[:, :, target.columns[:, None], target.columns] for products, target in whole])
    return moments._replace(by_distance=products)


def _whole_products(caches: list[StatisticsCache]) -> list[Float[np.ndarray, "block distance column column"]]:
    """One thread makes a network's, and its other threads wait for them."""
    with ExitStack() as locks:
        for cache in (lacking := [cache for cache in dict.fromkeys(caches) if cache.products is None]):
            locks.enter_context(cache.lock)
        if lacking := [cache for cache in lacking if cache.products is None]:
            count = lacking[0].design.columns
            columns = np.minimum(np.arange(_padded(count)), count - 1)
            for cache, products in zip(
                lacking, products_of([(cache.layout, columns) for cache in lacking]), strict=True
            ):
                cache.products = products
    return [cache.products for cache in caches if cache.products is not None]


def _padded(count: int) -> int:
    return max(_FEWEST_PLACES, _PLACES_STEP * math.ceil(count / _PLACES_STEP))


def _shared_size(links: int, design: Design) -> int:
    """One of a few numbers of links, so that networks of about the same size share their compiled programs.

    The search scores up to `EXACT_FACTORS` links by another rule, and large matrices cost more than compiling does.
    """
    size = _padded(links)
    entries = (len(design.lags) if design.separate else 1) * (size * design.columns_a_channel * max(design.lags)) ** 2
    return size if links > EXACT_FACTORS and entries <= _MOST_PADDED_ENTRIES else links
