"""The pooled prior of a network, from the records of its nodes' searches and for those that follow."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._numerics.padding import doubled, padded, padded_size
from jaxvbnet._regression.screen.shortlist import OddsByNode
from jaxvbnet._regression.search.pooled import Offered, further_parent, kinds_of, pooled
from jaxvbnet._regression.search.search import Odds
from jaxvbnet._regression.statistics.cache import NodeRegression
from jaxvbnet._results.structure import StructureEstimate
from jaxvbnet._runtime.program import Program

_FEWEST_NODES, _FEWEST_LINKS, _MANY = 16, 256, 4096  # up to many, sizes are powers of two

_pooled = Program(pooled)


class LearntPrior:
    def __init__(self, estimates: Sequence[StructureEstimate], prior: StructurePrior, log_weights: np.ndarray) -> None:
        """`log_weights` are those of the shapes in the first prior."""
        self._nodes, lengths = prior.nodes, [len(estimate.channels) for estimate in estimates]
        self._firsts, targets = np.cumsum([0, *lengths]), np.repeat(np.arange(prior.nodes), lengths)
        by_node = [(estimate.channels, estimate.log_odds, estimate.kept, estimate.shape) for estimate in estimates]
        sources, log_odds, kept, shape = map(np.concatenate, zip(*by_node, strict=True))
        offered = Offered(targets, sources, kinds_of(targets, sources, prior.nodes), log_odds, kept, shape.astype(int))
        with jax.enable_x64(True):
            self._pooled = _pooled(*_arguments(offered, prior, log_weights))

    @staticmethod
    def prepare_ahead(prior: StructurePrior, log_weights: np.ndarray) -> None:
        """Small networks share one size, which can compile while their searches do."""
        if prior.nodes * len(prior.varies) <= _FEWEST_LINKS:
            nothing = Offered(*(np.zeros(0, kind) for kind in (int, int, int, float, bool, int)))
            _pooled.prepare_ahead(*_arguments(nothing, prior, log_weights))

    def prior_odds(self, block: Sequence[StructureEstimate], prior: StructurePrior) -> OddsByNode:
        """Tilted by each source's other children."""
        odds, tilts = {}, self._pooled
        for estimate in block:
            row, listed = (
                prior.row(estimate.node),
                np.flatnonzero((estimate.channels >= 0) & (estimate.channels < self._nodes)),
            )
            by_source = tilts.by_source[: self._nodes] + tilts.by_target[estimate.node]
            by_source[estimate.channels[listed]] = (
                tilts.by_link[self._firsts[estimate.node] + listed] + tilts.by_target[estimate.node]
            )
            by_source[estimate.node] = 0
            row[: self._nodes] += by_source
            odds[estimate.node] = row
        return odds

    def odds_of(self, target: NodeRegression) -> Odds:
        further = further_parent(len(target.channels) + 1, self._pooled.by_parents[target.node])
        shapes = self._pooled.shapes[target.node, kinds_of(target.node, target.channels, self._nodes)]
        return Odds(target.log_prior_odds, target.from_node, further, shapes)


def first_odds(target: NodeRegression) -> Odds:
    links, log_weights = len(target.channels), target.cache.family.prior.log_weights
    return Odds(
        target.log_prior_odds, target.from_node, further_parent(links + 1, np.zeros(0)), log_weights.repeat(links, 0)
    )


def _arguments(offered: Offered, prior: StructurePrior, log_weights: np.ndarray) -> tuple[object, ...]:
    nodes, links = _size(_FEWEST_NODES, prior.nodes), _size(_FEWEST_LINKS, len(offered.log_odds))
    filled = jax.tree.map(lambda by_link: padded(by_link, links, 0), offered)
    filled.log_odds[len(offered.log_odds) :] = -np.inf
    is_open = None if (mask := prior.open_pairs()) is None else np.pad(mask, (0, nodes - prior.nodes))
    return filled, is_open, padded(prior.varies[: prior.nodes], nodes, 0), prior.of_first_parent, log_weights


def _size(fewest: int, count: int) -> int:
    return doubled(fewest, count) if count <= _MANY else padded_size(count)
