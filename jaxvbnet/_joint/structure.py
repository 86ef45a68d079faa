"""A structure of the joint model, and its prior probability."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import betaln, gammaln

from jaxvbnet._joint.shapes import Shapes

Pair = tuple[int, int]  # target and source. The states are the nodes, the inputs, and then the hidden causes.

_CAUSE = -2.0  # the log odds of each further hidden cause
_CONCENTRATION = 10.0  # of the Dirichlet prior on the shapes' weights: so many links teach as much as the prior does


@dataclass(frozen=True, eq=False)
class JointStructure:
    links: Mapping[Pair, int]  # the shape of each; every node and hidden cause has its own past
    added: tuple[bool, ...]  # whether each kind of added noise is present

    def merged(self, variants: Sequence["JointStructure"]) -> "JointStructure":
        """With what each variant adds and removes, unless it touches a state that an earlier one has."""
        result, touched = variants[0], {state for pair in variants[0].links.keys() ^ self.links for state in pair}
        for variant in variants[1:]:
            differing = variant.links.keys() ^ self.links
            if not touched & (states := {state for pair in differing for state in pair}):
                result = result.changed(
                    differing, {pair: variant.links[pair] for pair in sorted(differing - self.links.keys())}
                )
                result = replace(result, added=variant.added) if variant.added != self.added else result
                touched |= states
        return result

    def changed(self, removed: Iterable[Pair] = (), added: Mapping[Pair, int] | None = None) -> "JointStructure":
        gone = set(removed)
        return replace(
            self, links={pair: shape for pair, shape in self.links.items() if pair not in gone} | {**(added or {})}
        )


@dataclass(frozen=True, eq=False)
class JointPrior:
    log_odds: Float[np.ndarray, "node channel"]  # of each link: −∞ if forbidden, +∞ if required
    shapes: Shapes
    immediate: bool  # whether a measured source may act within one sample
    fewest_causes: int
    most_causes: int
    added: tuple[bool | None, ...]  # each kind of added noise, where it is forced on or off

    @property
    def nodes(self) -> int:
        return len(self.log_odds)

    @property
    def channels(self) -> int:
        return self.log_odds.shape[1]

    @cached_property
    def varies(self) -> Bool[np.ndarray, " node"]:
        return self.log_odds.diagonal() > -np.inf

    def causes(self, structure: JointStructure) -> dict[int, list[int]]:
        """The nodes that each hidden cause reaches."""
        found: dict[int, list[int]] = {state: [] for state, _ in sorted(structure.links) if state >= self.channels}
        for target, source in sorted(structure.links):
            if source >= self.channels > target:
                found[source].append(target)
        return found

    def is_required(self, pair: Pair) -> bool:
        return pair[0] == pair[1] or (pair[1] < self.channels and self.log_odds[pair] == np.inf)

    def log_probability(self, structure: JointStructure) -> float:
        """Any number of nodes is as likely as any other to be a hidden cause's reach."""
        used = self._used_shapes(structure)
        expected = _CONCENTRATION * self._shape_weights
        total = np.sum(gammaln((expected + used)[used > 0]) - gammaln(expected[used > 0]))
        total -= np.sum(gammaln(_CONCENTRATION + used.sum(axis=1)) - gammaln(_CONCENTRATION))
        total += sum(
            self.log_odds[pair] for pair in structure.links if pair[1] < self.channels and not self.is_required(pair)
        )
        reaches = Counter(source for target, source in structure.links if source >= self.channels > target)
        return float(total + sum(_CAUSE + betaln(count + 1, self.nodes - count + 1) for count in reaches.values()))

    def link_log_odds(self, structure: JointStructure, pairs: Sequence[Pair]) -> Float[np.ndarray, "pair shape"]:
        """Of each link with each shape against its absence, given the rest of the structure."""
        (targets, sources), shapes = np.array(pairs).T, np.array([structure.links.get(pair, -1) for pair in pairs])
        weights = (_CONCENTRATION * self._shape_weights + self._used_shapes(structure))[list(map(self._group, pairs))]
        weights[shapes >= 0, shapes[shapes >= 0]] -= 1
        odds, measured = np.zeros(len(pairs)), (sources < self.channels) & (targets != sources)
        odds[measured] = self.log_odds[targets[measured], sources[measured]]
        odds[odds == np.inf] = 0
        for cause, reached in self.causes(structure).items():
            outgoing = (sources == cause) & (targets != cause)
            reach = len(reached) - (shapes[outgoing] >= 0)
            odds[outgoing] = np.log((reach + 1) / (self.nodes - reach))
        with np.errstate(divide="ignore"):
            return odds[:, None] + np.log(weights / weights.sum(axis=1, keepdims=True))

    def _group(self, pair: Pair) -> int:
        """Own pasts, links from measured sources, and links from hidden ones each have their own habits of shape."""
        return 0 if pair[0] == pair[1] else 1 if pair[1] < self.channels else 2

    def _used_shapes(self, structure: JointStructure) -> Float[np.ndarray, "group shape"]:
        counts = np.zeros(self._shape_weights.shape)
        np.add.at(counts, (list(map(self._group, structure.links)), list(structure.links.values())), 1)
        return counts

    @cached_property
    def _shape_weights(self) -> Float[np.ndarray, "group shape"]:
        known = self.shapes
        weights = known.weights * [known.own, ~known.own & (self.immediate | ~known.immediate), ~known.own]
        return weights / weights.sum(axis=1, keepdims=True)
