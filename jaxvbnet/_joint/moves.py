"""Every addition, removal, swap and change of shape of one link, scored at once on the fit's quadratic model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._joint.fitting import Fitted, JointFitter
from jaxvbnet._joint.shapes import RANK, Shapes
from jaxvbnet._joint.structure import JointPrior, JointStructure, Pair

_BATCH_SHARE = 0.15  # of the best gain; weaker additions wait for a refit
_ALTERNATIVES = 3  # for each link's place, beside the link itself and its reverse
_CLOSEST = 2  # alternatives of each link that are always examined, since its odds rest on them
_LINK_PRICE = 16.0  # about the score statistic that a further link needs, and that a swap does not


class Move(NamedTuple):
    gain: float  # in log posterior probability
    removed: Pair | None
    added: Pair | None
    shape: int = -1

    @property
    def subject(self) -> object:
        """Moves that lose the same link fail for the same reason."""
        return self.removed if self.removed not in (None, self.added) else (self.removed, self.added)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    moves: list[Move]  # the best first
    log_odds: dict[Pair, float]  # of each examined link against its absence, over all its shapes
    covariance_root: Float[np.ndarray, "parameter parameter"]


def neighbourhood(fitter: JointFitter, fitted: Fitted) -> Neighbourhood:
    prior, links = fitter.prior, fitted.structure.links
    candidates, places = _candidates(fitter, fitted)
    offers, number = fitter.offers(fitted, candidates, places), {pair: k for k, pair in enumerate(candidates)}
    count, present = len(candidates), np.array([number[pair] for pair in links])
    gradient, information = offers.gradient, offers.information
    log_prior = prior.link_log_odds(fitted.structure, candidates)
    joining = _log_factors(prior.shapes, gradient, information) + log_prior

    # Holding a link at zero frees what it explained, for any candidate that can take its place.
    rows = offers.covariance_root[: len(links) * RANK].reshape(len(links), RANK, -1)
    whitening = np.linalg.inv(np.linalg.cholesky(rows @ rows.mT))
    z = np.einsum("lrs,ls->lr", whitening, fitted.link_values)
    held = (
        np.sum(z**2 / 2 - np.log(np.diagonal(whitening, axis1=1, axis2=2)), axis=1)
        + log_prior[present, list(links.values())]
    )
    coupling = offers.coupling[:, :, : len(links) * RANK].reshape(count, -1, len(links), RANK)
    freed = (coupling.transpose(2, 0, 1, 3).reshape(len(links), -1, RANK) @ whitening.mT).reshape(
        len(links), count, -1, RANK
    )
    gradients = gradient + np.einsum("lckr,lr->lck", freed, z)
    rough = np.max(gradients**2 / (np.diagonal(information, axis1=1, axis2=2) + np.sum(freed**2, axis=3) + 1), axis=2)
    rough[:, present] = -np.inf
    reverses = [number.get(pair[::-1], number[pair]) for pair in links]
    alternatives = np.column_stack([present, reverses, np.argsort(-rough, axis=1)[:, :_ALTERNATIVES]])
    picked = np.arange(len(links))[:, None], alternatives
    instead = (
        _log_factors(prior.shapes, gradients[picked], information[alternatives] + freed[picked] @ freed[picked].mT)
        + log_prior[alternatives]
    )

    best = zip(candidates, joining.max(axis=1).tolist(), joining.argmax(axis=1).tolist(), strict=True)
    moves = [Move(gain, None, pair, shape) for pair, gain, shape in best if pair not in links]
    log_odds = dict(zip(candidates, np.logaddexp.reduce(joining, axis=1).tolist(), strict=True))
    log_odds |= zip(links, np.logaddexp.reduce(instead[:, 0], axis=1).tolist(), strict=True)
    gains, shapes = (instead.max(axis=2) - held[:, None]).tolist(), instead.argmax(axis=2).tolist()
    for place, (pair, shape) in enumerate(links.items()):
        if (other := shapes[place][0]) != shape:
            moves.append(Move(instead[place, 0, other] - instead[place, 0, shape], pair, pair, other))
        if not prior.is_required(pair):
            moves.append(Move(-held[place], pair, None))
            swaps = zip(
                (candidates[alternative] for alternative in alternatives[place]),
                gains[place],
                shapes[place],
                strict=True,
            )
            moves += dict.fromkeys(
                Move(gain, pair, alternative, shape) for alternative, gain, shape in swaps if alternative not in links
            )
    return Neighbourhood(sorted(moves, key=lambda move: -move.gain), log_odds, offers.covariance_root)


def independent(moves: list[Move], least: float, nodes: int) -> list[Move]:
    """The best moves, of which no two change the links into one node or between the same two."""
    batch: list[Move] = []
    taken: set[object] = set()
    typical = min((move.gain for move in moves[: 1 + nodes**2 // 120]), default=0)  # distant moves hardly compete
    for move in moves:
        if move.gain < max(least, _BATCH_SHARE * typical * (move.removed is None)):
            continue
        pairs = [pair for pair in (move.removed, move.added) if pair]
        touched = {frozenset(pair) for pair in pairs} | {pair[0] for pair in pairs if move.removed != move.added}
        if not touched & taken:
            batch.append(move)
            taken |= touched
    return batch


def after(structure: JointStructure, moves: list[Move]) -> JointStructure:
    removed = [move.removed for move in moves if move.removed]
    return structure.changed(removed, {move.added: move.shape for move in moves if move.added})


def possible_pairs(prior: JointPrior, causes: list[int]) -> list[Pair]:
    measured = [(target, source) for target, source in np.argwhere(prior.log_odds > -np.inf).tolist()]
    return measured + [
        (target, cause) for cause in causes for target in [*np.flatnonzero(prior.varies).tolist(), cause]
    ]


def _candidates(fitter: JointFitter, fitted: Fitted) -> tuple[list[Pair], int]:
    """With the places that their program has."""
    prior, links = fitter.prior, fitted.structure.links
    pairs = possible_pairs(prior, list(prior.causes(fitted.structure)))
    places, room = fitter.programs.pair_places, fitter.programs.candidate_places(fitted.model)
    if len(pairs) <= room:
        return pairs, room
    (scores, swaps), (targets, sources) = fitter.screened(fitted, pairs, places), np.array(pairs).T
    is_open, instead, closest = np.zeros((swaps.shape[1],) * 2, bool), np.zeros((swaps.shape[1],) * 2), set()
    is_open[targets, sources] = [pair not in links for pair in pairs]
    for (target, source), gains in zip(links, swaps, strict=True):
        instead[target] = np.maximum(instead[target], gains + _LINK_PRICE)
        if source < prior.channels and not prior.is_required((target, source)):
            others = np.flatnonzero(is_open[target])
            closest |= {(target, other) for other in others[np.argsort(-gains[others])[:_CLOSEST]].tolist()}
            closest |= {(source, target)} if prior.shapes.immediate[links[target, source]] else set()
    kept = [2 * (pair in links) + (pair in closest) for pair in pairs]
    scores = _discounted(np.maximum(scores, instead[targets, sources]), targets)
    return [pairs[k] for k in np.lexsort([scores, np.array(kept)])[-room:]], room


def _discounted(scores: Float[np.ndarray, " pair"], targets: Int[np.ndarray, " pair"]) -> Float[np.ndarray, " pair"]:
    """By the rank among a target's candidates, or a target that fits badly would take all places."""
    order = np.lexsort([-scores, targets])
    ranks = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
    return np.log1p(scores) / (1 + ranks[np.argsort(order)]) ** 0.2


def _log_factors(
    shapes: Shapes, gradient: Float[np.ndarray, "*link lag"], information: Float[np.ndarray, "*link lag lag"]
) -> Float[np.ndarray, "*link shape"]:
    """The Bayes factor of a quadratic likelihood under each shape, by elimination on all of one rank at once."""
    slopes, curvatures = gradient.reshape(-1, shapes.lags).T, information.reshape(-1, shapes.lags**2).T
    total = np.zeros((len(shapes.roots), slopes.shape[1]))
    for members, roots, squares in shapes.by_rank:
        z = np.tensordot(roots, slopes, 1)
        system = np.tensordot(squares, curvatures, 1)
        while len(z):
            pivot = 1 + np.maximum(system[0, 0], 0)
            total[members] += (z[0] ** 2 / pivot - np.log(pivot)) / 2
            column = system[1:, 0] / pivot
            z, system = z[1:] - column * z[0], system[1:, 1:] - column[:, None] * system[0, 1:]
    return total.T.reshape(*gradient.shape[:-1], -1)
