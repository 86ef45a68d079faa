"""The odds of links, pairs and shared causes, from the best structure's neighbours and from all that were fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit

from jaxvbnet._joint.fitting import Fitted
from jaxvbnet._joint.moves import Neighbourhood, after
from jaxvbnet._joint.proposals import CLOSE
from jaxvbnet._joint.structure import JointPrior, JointStructure

_NEGLIGIBLE = 200.0  # nats behind the best structure
_UNEXAMINED = -6.0  # the log Bayes factor of a pair that the quick score did not put forward


class JointOdds(NamedTuple):
    links: Float[np.ndarray, "node channel"]
    pairs: Float[np.ndarray, "node node"]  # linked in either direction
    confounded: Float[np.ndarray, "node node"]  # probabilities
    reach: Float[np.ndarray, "node cause"]  # probabilities


def joint_odds(prior: JointPrior, best: Fitted, around: Neighbourhood, scored: list[tuple[Fitted, float]]) -> JointOdds:
    nodes = prior.nodes
    # A better alternative makes a link doubtful. It cannot make one sure, since it was not searched around.
    alternatives = [
        (fit.structure, min(score - best.score, 0)) for fit, score in scored if score > best.score - _NEGLIGIBLE
    ]
    fitted = {frozenset(fit.structure.links) for fit, _ in scored}
    for move in around.moves:  # swaps that the search had no time to refit count by their quadratic scores
        if move.removed and move.added and move.gain > -CLOSE:
            swapped = after(best.structure, [move])
            if frozenset(swapped.links) not in fitted:
                alternatives.append((swapped, min(move.gain, 0)))
    causes = list(prior.causes(best.structure))

    def bounded(log_odds: np.ndarray, holds: Callable[[JointStructure], Bool[np.ndarray, "..."]]) -> np.ndarray:
        """Nothing is surer than its lead over the best structure that disagrees."""
        chosen, closest = holds(best.structure), np.full(log_odds.shape, -np.inf)
        for structure, lag in alternatives:
            closest = np.where(holds(structure) != chosen, np.maximum(closest, lag), closest)
        return np.where(chosen, np.minimum(log_odds, -closest), np.maximum(np.minimum(log_odds, 0), closest))

    def linked(structure: JointStructure) -> Bool[np.ndarray, "node channel"]:
        matrix = np.zeros((prior.channels + prior.most_causes,) * 2, bool)
        matrix[*np.array(list(structure.links)).T] = True
        return matrix[:nodes, : prior.channels]

    def paired(structure: JointStructure) -> Bool[np.ndarray, "node node"]:
        return (among := linked(structure)[:, :nodes]) | among.T

    def sharing(structure: JointStructure) -> Bool[np.ndarray, "node node"]:
        matrix = np.zeros((nodes, nodes), bool)
        for reached in prior.causes(structure).values():
            matrix[np.ix_(reached, reached)] = True
        return matrix

    alone = prior.log_odds + _UNEXAMINED
    for pair, log_odds in around.log_odds.items():
        if pair[1] < prior.channels and np.isfinite(alone[pair]):
            alone[pair] = log_odds
    links, pairs = bounded(alone, linked), bounded(np.logaddexp(alone[:, :nodes], alone[:, :nodes].T), paired)
    reach = expit([[around.log_odds.get((node, cause), -np.inf) for cause in causes] for node in range(nodes)])
    apart = np.sum(np.log1p(-np.minimum(reach[:, None] * reach[None], 1 - 1e-15)), axis=2)
    with np.errstate(divide="ignore"):
        confounded = expit(bounded(np.log(-np.expm1(apart)) - apart, sharing))
    pairs = np.maximum(pairs, np.maximum(links[:, :nodes], links[:, :nodes].T))
    links = np.where(np.isfinite(prior.log_odds), links, prior.log_odds)
    for matrix, value in [(links, -np.inf), (pairs, -np.inf), (confounded, 0)]:
        np.fill_diagonal(matrix[:, :nodes], value)
    return JointOdds(links, pairs, confounded, reach)
