"""The structures from which the joint search climbs."""

from collections.abc import Sequence

import numpy as np

from jaxvbnet._joint.causes import with_cause
from jaxvbnet._joint.fitting import Fitted, JointFitter
from jaxvbnet._joint.structure import JointPrior, JointStructure, Pair
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._system.added_noise import ADDED_NOISES

_ROUGH = 4  # iterations
_BROAD = 10.0  # nats a node; a cause that gains so much is real, since no few links could replace it


def without_links(fitter: JointFitter) -> Fitted:
    prior = fitter.prior
    added = tuple(forced is not False for forced in prior.added)
    return fitter.fit(JointStructure(_certain_links(prior, prior.shapes.broad_own), added), None, most=_ROUGH)


def with_broad_causes(fitter: JointFitter, now: Fitted, count: int) -> Fitted:
    for _ in range(count):
        structure, responses = with_cause(fitter, now, np.flatnonzero(fitter.prior.varies).tolist())
        now = fitter.fit(structure, now, start=responses, most=_ROUGH)
    return now


def from_guess(fitter: JointFitter, guess: Sequence[Pair]) -> Fitted:
    """The one start of a large network: these links, and as many causes of all nodes as clearly pay.

    Climbing from no links, a node would take any source that a hidden cause moves as it moves the true one.
    """
    prior, known, everyone = fitter.prior, fitter.prior.shapes, np.flatnonzero(fitter.prior.varies).tolist()
    added = tuple(
        not noise.pole if forced is None else forced for noise, forced in zip(ADDED_NOISES, prior.added, strict=True)
    )
    links = dict.fromkeys(guess, known.broad if prior.immediate else known.broad_lagged)
    empty = fitter.fit(JointStructure(_certain_links(prior, known.first_order), added), None, most=1)

    def with_one_more(now: Fitted) -> Fitted:
        structure, responses = with_cause(fitter, now, everyone)
        kept = {pair: response for pair, response in responses.items() if pair not in now.structure.links}
        return fitter.fit(structure.changed((), links), now, now.score + _BROAD * prior.nodes, kept)

    def without_causes(now: Fitted) -> Fitted:
        return fitter.fit(now.structure.changed((), links), now, most=_ROUGH)

    best, *larger = each(lambda start: start(empty), [without_causes, with_one_more][: 1 + bool(prior.most_causes)])
    for count in range(prior.most_causes):
        tried = with_one_more(best) if count else larger[0]
        if count >= prior.fewest_causes and tried.score < best.score + _BROAD * prior.nodes:
            break
        best = tried
    return best


def _certain_links(prior: JointPrior, own_shape: int) -> dict[Pair, int]:
    links = {(node, node): own_shape for node in np.flatnonzero(prior.varies).tolist()}
    for target, source in np.argwhere(prior.log_odds == np.inf).tolist():
        links[target, source] = prior.shapes.broad_lagged
    return links
