"""Proposals of hidden causes. One without links has no gradient, so each is proposed whole."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from jaxvbnet._joint.fitting import TYPICAL_POLE, Fitted, JointFitter, Responses
from jaxvbnet._joint.structure import JointPrior, JointStructure, Pair

_SHARE = 0.5  # a new cause's size beside a node's residuals
_MOST_DELAY = 3
_NO_SUPPORT, _LEAST_SUSPICION = 8.0, -5.5  # log odds; the second admits any chain with a link within one sample
_MANY = 20  # nodes; so many broad responses could not narrow one by one, since the cause would blur to suit them
_FEW = 7  # nodes


def with_cause(fitter: JointFitter, fitted: Fitted, reached: Sequence[int]) -> tuple[JointStructure, Responses]:
    """And where the responses start: the links among the nodes that it reaches stay, but start from zero."""
    prior, known = fitter.prior, fitter.prior.shapes
    state = min(set(range(prior.channels, prior.channels + prior.most_causes)) - set(prior.causes(fitted.structure)))
    among = [pair for pair in fitted.structure.links if set(pair) <= set(reached) and not prior.is_required(pair)]

    # The sign and delay of each node's residuals against those of the node that is most like the others.
    omega, counts, periodogram = fitter.spectra
    delayed, number = np.exp(-1j * np.outer(omega, np.arange(known.lags))), prior.channels + prior.most_causes
    filters = np.tile(np.eye(number, dtype=complex), (len(omega), 1, 1))
    for pair, response in fitted.responses.items():
        if pair not in among:
            filters[:, *pair] -= delayed @ response
    rows, shifts = filters[:, reached, : prior.channels], np.arange(-_MOST_DELAY, _MOST_DELAY + 1)
    others = (filters[:, reached] / np.diagonal(filters, axis1=1, axis2=2)[:, None])[:, :, prior.channels :]
    residual = rows @ periodogram @ rows.conj().mT
    unexplained = residual - others @ others.conj().mT * (1 - np.eye(len(reached)))  # by the causes so far
    covariances = np.tensordot(np.exp(1j * np.outer(shifts, omega)) * counts / counts.sum(), unexplained, 1).real
    sd = np.sqrt(covariances[_MOST_DELAY].diagonal())
    correlations = covariances / np.outer(sd, sd)
    with_leader = correlations[:, :, np.abs(correlations).max(axis=0).sum(axis=0).argmax()]
    peaks = np.abs(with_leader).argmax(axis=0)
    sizes = _SHARE * sd * np.sign(with_leader[peaks, np.arange(len(peaks))])
    delays = np.clip(peaks - np.quantile(peaks, 0.1, method="lower"), 0, min(_MOST_DELAY, known.lags - 1))
    start = {
        (node, state): size * np.eye(known.lags)[delay]
        for node, size, delay in zip(reached, sizes, delays, strict=True)
    }
    start |= {pair: np.zeros(known.lags) for pair in among}
    shapes = [known.delayed(delay) if len(reached) > _MANY else known.broad for delay in delays]
    links = {(node, state): shape for node, shape in zip(reached, shapes, strict=True)}
    structure = fitted.structure.changed((), links | {(state, state): known.first_order})
    return structure, start | {(state, state): TYPICAL_POLE * np.eye(known.lags)[1]}


def suspects(prior: JointPrior, structure: JointStructure, log_odds: Mapping[Pair, float]) -> list[tuple[int, ...]]:
    """Sets of nodes whose links a common cause might explain, the likeliest first.

    A cause makes all its nodes depend on each other, often within one sample or in both directions.
    """
    linked, odd, support = np.zeros((3, prior.nodes, prior.nodes))
    support -= _NO_SUPPORT
    for pair, odds in log_odds.items():
        if pair[0] != pair[1] and max(pair) < prior.nodes:
            support[pair] = np.clip(odds, -_NO_SUPPORT, 0)
            if pair in structure.links and not prior.is_required(pair):
                linked[pair], odd[pair] = 1, prior.shapes.immediate[structure.links[pair]]
    odd, linked = np.minimum(odd + odd.T + linked * linked.T, 1), linked + linked.T
    near, reaches = linked > 0, list(prior.causes(structure).values())
    for reached in filter(is_local, reaches):
        near[np.ix_(reached, reached)] = True
    np.fill_diagonal(near, False)
    scores = np.where(near, 0, np.maximum(support, support.T)) + odd + linked
    triples = {
        tuple(sorted((node, *others)))
        for node in range(prior.nodes)
        for others in combinations(np.flatnonzero(near[node]).tolist(), 2)
    }
    pairs = map(tuple, np.argwhere(np.triu(odd)).tolist())
    rated = [
        (sum(scores[pair] for pair in combinations(nodes, 2)), nodes)
        for nodes in [*triples, *pairs]
        if linked[np.ix_(nodes, nodes)].any()
    ]
    return [nodes for score, nodes in sorted(rated, reverse=True) if score > _LEAST_SUSPICION]


def is_local(reached: Sequence[int]) -> bool:
    """Such a cause may be two causes in one, and links can imitate it."""
    return len(reached) <= _FEW


def without_lone_causes(prior: JointPrior, structure: JointStructure) -> JointStructure:
    """A cause of one node is that node's noise."""
    lone = [cause for cause, reached in prior.causes(structure).items() if len(reached) < 2]
    return structure.changed(pair for pair in structure.links if pair[1] in lone) if lone else structure
