"""Which sources each target of a large network is offered: the screen proposes them, and the method judges."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from jaxvbnet._numerics.padding import doubled
from jaxvbnet._numerics.ranking import highest
from jaxvbnet._regression.node_fit import NodeEstimate, Scores
from jaxvbnet._regression.statistics.cache import Channels, NodeRegression, StatisticsCache

Found = TypeVar("Found", bound=NodeEstimate)
OddsByNode = dict[int, Float[np.ndarray, " channel"]]  # the log prior odds of a block of targets

FIRST_SIZE = 8
PROMISING = -1.0  # a source with higher log odds from the screen is examined
_RETAINED = -3.0  # an examined source with higher log odds keeps its place
_FEWEST_ENTRANTS = 2


def prior_odds(cache: StatisticsCache, nodes: list[int]) -> OddsByNode:
    return {node: cache.structure_prior.row(node) for node in nodes}


def first_targets(cache: StatisticsCache, odds: OddsByNode) -> list[NodeRegression]:
    """With every possible source, or with those that best predict what a node's own past does not.

    A source with a dead time has its place, since the screen does not know of that.
    """
    if not cache.settings.screen:
        return [cache.target(node, cache.all_offered(row), row) for node, row in odds.items()]
    scores = cache.screen.log_odds(cache.screen.autoregressions(list(odds)), list(odds.values()), thorough=False)
    delays = cache.structure_prior.delays
    staying = {node: np.flatnonzero(row == np.inf) for node, row in odds.items()}
    if delays.onsets:
        staying = {node: np.union1d(channels, delays.sources(node)) for node, channels in staying.items()}
    return [
        cache.target(node, _filled(node, staying[node], node_scores, _FEWEST_ENTRANTS), row)
        for (node, row), node_scores in zip(odds.items(), scores, strict=True)
    ]


def widened(
    odds: list[OddsByNode],
    found: list[list[Found]],
    redo: Callable[[list[NodeRegression], list[Found]], list[Found]],
    thorough: bool,
) -> list[list[tuple[Found, Scores | None]]]:
    """Check the residuals against all sources, and `redo` with the promising ones, for as long as that adds links.

    Each block is screened by itself. The nodes that are redone share their stacks.

    The scores are those of the last residuals, and no higher than `PROMISING`. In a wide network, a shortlist with room
    to spare gets no quick check and no scores: it waits for the thorough one.
    """
    cache = found[0][0].target.cache
    if not cache.settings.screen:
        return [[(estimate, None) for estimate in block] for block in found]
    latest = {estimate.target.node: estimate for block in found for estimate in block}
    priors = {node: row for block in odds for node, row in block.items()}
    examined = {node: dict(_listed(estimate)) for node, estimate in latest.items()}
    scores: dict[int, Scores] = {}

    def with_promising(node: int) -> NodeRegression | None:
        """No source enters twice, so this ends."""
        before, promising = latest[node], set(np.flatnonzero(scores[node] > PROMISING).tolist()) - examined[node].keys()
        if not promising or np.isnan(before.log_odds).any():
            return None
        untried = scores[node].copy()
        untried[list(examined[node])] = -np.inf
        entrants = min(len(promising), max(_FEWEST_ENTRANTS, int(before.kept.sum()) - 1))
        return cache.target(node, _filled(node, _retained(before), untried, entrants), priors[node])

    def rescore(nodes: list[int]) -> None:
        rows = cache.screen.log_odds([latest[n].equation for n in nodes], [priors[n] for n in nodes], thorough)
        for node, row in zip(nodes, rows, strict=True):
            row[: cache.design.nodes] += latest[node].further_parent
            scores[node] = row

    changed = {node for node in latest if thorough or not cache.screen.wide or _is_crowded(latest[node])}
    while changed:
        for nodes in filter(None, ([node for node in block if node in changed] for block in odds)):
            rescore(nodes)
        if not (targets := list(filter(None, map(with_promising, sorted(changed))))):
            break
        redone = {after.target.node: after for after in redo(targets, [latest[target.node] for target in targets])}
        changed = {node for node, after in redone.items() if not _kept(after) <= _kept(latest[node])}
        latest |= redone
        for node, after in redone.items():
            examined[node].update(_listed(after))
    for node, node_scores in scores.items():
        node_scores[list(examined[node])] = list(examined[node].values())
        np.minimum(node_scores, PROMISING, out=node_scores)
    return [[(latest[node], scores.get(node)) for node in block] for block in odds]


def refreshed(estimate: NodeEstimate, scores: Scores | None) -> Channels:
    """The shortlist for another round: the sources that keep their place, and the best of the rest."""
    target = estimate.target
    return target.channels if scores is None else _filled(target.node, _retained(estimate), scores, entrants=1)


def _filled(node: int, staying: Channels, scores: Float[np.ndarray, " channel"], entrants: int) -> Channels:
    """The node, those staying, and the best others, in the smallest of a few sizes that has room for `entrants`."""
    others = scores.copy()
    others[node] = others[staying] = -np.inf
    staying, possible = staying[staying != node], int(np.count_nonzero(others > -np.inf))
    size = doubled(FIRST_SIZE, 1 + len(staying) + min(entrants, possible))
    room = min(size - 1 - len(staying), possible)
    return np.concatenate([[node], staying, highest(others, room), np.full(size - 1 - len(staying) - room, -1)])


def _is_crowded(estimate: NodeEstimate) -> bool:
    return bool(2 * estimate.kept.sum() > len(estimate.kept))


def _kept(estimate: NodeEstimate) -> set[int]:
    return set(estimate.target.channels[estimate.kept].tolist())


def _retained(estimate: NodeEstimate) -> Channels:
    target = estimate.target
    return target.channels[estimate.kept | target.required | (target.allowed & (estimate.log_odds > _RETAINED))]


def _listed(estimate: NodeEstimate) -> list[tuple[int, float]]:
    allowed = estimate.target.allowed
    return list(zip(estimate.target.channels[allowed].tolist(), estimate.log_odds[allowed].tolist(), strict=True))
