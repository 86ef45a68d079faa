"""Proposals of hidden causes. One without links has no gradient, so each is proposed whole."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jaxvbnet._model.joint.shapes import LAGS, shapes
from jaxvbnet._model.joint.structure import JointPrior, Structure
from jaxvbnet._pipeline.joint.fitting import Fitted, JointFitter, Responses

_POLE, _SHARE = 0.6, 0.5  # a new cause's own past, and its size beside a node's residuals
_MOST_DELAY = 3


def with_cause(fitter: JointFitter, fitted: Fitted, reached: Sequence[int]) -> tuple[Structure, Responses]:
    """The cause takes the place of the links among the nodes that it reaches; and where its responses start."""
    prior, known = fitter.prior, shapes()
    state = min(set(range(prior.channels, prior.channels + prior.most_causes)) - set(prior.causes(fitted.structure)))
    among = [pair for pair in fitted.structure.links if set(pair) <= set(reached) and not prior.is_required(pair)]
    structure = fitted.structure.changed(
        among, {(node, state): known.broad for node in reached} | {(state, state): known.first_own}
    )

    # The sign and delay of each node's residuals against those of the node that is most like the others.
    omega, counts, periodogram = fitter.spectra
    filters = np.tile(np.eye(prior.channels, dtype=complex), (len(omega), 1, 1))
    for pair, response in fitted.responses.items():
        if pair in structure.links and max(pair) < prior.channels:
            filters[:, *pair] -= np.exp(-1j * np.outer(omega, np.arange(LAGS))) @ response
    rows, shifts = filters[:, reached], np.arange(-_MOST_DELAY, _MOST_DELAY + 1)
    covariances = np.tensordot(
        np.exp(1j * np.outer(shifts, omega)) * counts / counts.sum(), rows @ periodogram @ rows.conj().mT, 1
    ).real
    sd = np.sqrt(covariances[_MOST_DELAY].diagonal())
    correlations = covariances / np.outer(sd, sd)
    with_leader = correlations[:, :, np.abs(correlations).max(axis=0).sum(axis=0).argmax()]
    peaks = np.abs(with_leader).argmax(axis=0)
    sizes = _SHARE * sd * np.sign(with_leader[peaks, np.arange(len(peaks))])
    delays = np.clip(peaks - np.quantile(peaks, 0.1, method="lower"), 0, _MOST_DELAY)
    start = {
        (node, state): size * np.eye(LAGS)[delay] for node, size, delay in zip(reached, sizes, delays, strict=True)
    }
    return structure, start | {(state, state): _POLE * np.eye(LAGS)[1]}


def suspects(prior: JointPrior, structure: Structure) -> list[tuple[int, ...]]:
    """Sets of nodes whose links a common cause might explain: triangles, and pairs that are linked both ways."""
    links = {pair for pair in structure.links if pair[0] != pair[1] and max(pair) < prior.nodes}
    neighbours: list[set[int]] = [set() for _ in range(prior.nodes)]
    for one, other in links:
        neighbours[one].add(other)
        neighbours[other].add(one)
    triangles: list[tuple[int, ...]] = [
        (node, *pair)
        for node, own in enumerate(neighbours)
        for pair in combinations(sorted(other for other in own if other > node), 2)
        if pair[1] in neighbours[pair[0]]
    ]
    triangles.sort(key=lambda nodes: -sum((one, other) in links for one in nodes for other in nodes))
    return triangles + sorted(pair for pair in links if pair[0] < pair[1] and pair[::-1] in links)


def without_lone_causes(prior: JointPrior, structure: Structure) -> Structure:
    """A cause of one node is that node's noise."""
    lone = [cause for cause, reached in prior.causes(structure).items() if len(reached) < 2]
    return structure.changed(pair for pair in structure.links if pair[1] in lone) if lone else structure
