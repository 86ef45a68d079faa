"""Changes of structure that the quadratic model cannot score, so that each must be refitted."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, permutations
from typing import NamedTuple

from jaxvbnet._joint.causes import is_local, suspects, with_cause
from jaxvbnet._joint.fitting import Fitted, JointFitter, Responses
from jaxvbnet._joint.moves import Neighbourhood, after
from jaxvbnet._joint.structure import JointPrior, JointStructure, Pair

CLOSE = 8.0  # nats; an alternative that is further behind changes no probability
_REPAIRABLE = 40.0  # nats that better shapes and fewer links may regain after a larger change
_SUSPECTS, _PRIME_SUSPECTS = 8, 2  # in each round


class Proposal(NamedTuple):
    name: tuple[object, ...]
    structure: JointStructure
    reach: float  # how far behind its first fit may be, for the search to go on from it; zero for just that fit
    start: Responses | None = None


def of_terms(fitter: JointFitter, best: Fitted, around: Neighbourhood, tried: set[object]) -> Iterator[Proposal]:
    """Each kind of added noise on or off, each cause away, and new causes."""
    prior, structure = fitter.prior, best.structure
    causes = prior.causes(structure)
    for place, forced in enumerate(prior.added):
        if forced is None:
            added = tuple(present != (place == other) for other, present in enumerate(structure.added))
            yield Proposal(("noise", added, len(causes)), replace(structure, added=added), CLOSE)
    for cause, reached in causes.items() if len(causes) > prior.fewest_causes else ():
        without = structure.changed(pair for pair in structure.links if pair[1] == cause)
        yield Proposal(("without", *reached), without, _REPAIRABLE * 10)
    if len(causes) < prior.most_causes:
        fresh = (nodes for nodes in suspects(prior, structure, around.log_odds) if ("with", *nodes) not in tried)
        for nodes in islice(fresh, _SUSPECTS):
            larger, start = with_cause(fitter, best, nodes)
            yield Proposal(("with", *nodes), larger, _REPAIRABLE, start)


def of_causes_for_links(fitter: JointFitter, best: Fitted, around: Neighbourhood) -> Iterator[Proposal]:
    """The likeliest causes again, without the links among their nodes, which may have drawn the first fit back."""
    prior = fitter.prior
    if len(prior.causes(best.structure)) < prior.most_causes:
        for nodes in suspects(prior, best.structure, around.log_odds)[:_PRIME_SUSPECTS]:
            larger, start = with_cause(fitter, best, nodes)
            among = [pair for pair in permutations(nodes, 2) if not prior.is_required(pair)]
            yield Proposal(("only", *nodes), larger.changed(among), _REPAIRABLE * 10, start)


def of_links(prior: JointPrior, best: Fitted, around: Neighbourhood) -> Iterator[Proposal]:
    """Each link's closest alternatives, since the quadratic model is poor for a strong link's removal.

    A link between two nodes that share a cause may only make up for too narrow responses to that cause.
    """
    structure, seen = best.structure, set()
    for cause, reached in prior.causes(structure).items():
        for pair in permutations(reached, 2) if is_local(reached) else ():
            if pair in structure.links and not prior.is_required(pair):
                freer = structure.changed([pair], {(node, cause): prior.shapes.broad for node in pair})
                yield Proposal(("instead", pair, *reached), freer, _REPAIRABLE)
    for move in around.moves:
        if not move.removed or not move.added or move.added == move.removed:
            continue
        shape = structure.links[move.removed]
        if move.added == move.removed[::-1] and prior.shapes.immediate[shape]:
            covered = _in_triangle(structure, move.removed)  # its third link may only make up for the wrong direction
            reverse = structure.changed([move.removed], {move.added: prior.shapes.broad if covered else shape})
            yield Proposal(("reverse", move.removed), reverse, _REPAIRABLE * covered)
        elif move.removed not in seen and -move.gain < CLOSE + min(around.log_odds[move.removed] / 4, CLOSE):
            seen.add(move.removed)
            yield Proposal(("swap", move.removed, move.added), after(structure, [move]), 0)


def _in_triangle(structure: JointStructure, link: Pair) -> bool:
    one, other = ({state for pair in structure.links if end in pair for state in pair} for end in link)
    return bool(one & other - set(link))
