"""A structure of the joint model, and its prior probability."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import betaln

from jaxvbnet._model.joint.shapes import shapes

Pair = tuple[int, int]  # target and source. The states are the nodes, the inputs, and then the hidden causes.

_CAUSE = -2.0  # the log odds of each further hidden cause


@dataclass(frozen=True, eq=False)
class Structure:
    links: Mapping[Pair, int]  # the shape of each; every node and hidden cause has its own past
    added: tuple[bool, ...]  # whether each kind of added noise is present

    @cached_property
    def key(self) -> object:
        return frozenset(self.links.items()), self.added

    def changed(self, removed: Iterable[Pair] = (), added: Mapping[Pair, int] | None = None) -> "Structure":
        gone = set(removed)
        return replace(
            self, links={pair: shape for pair, shape in self.links.items() if pair not in gone} | {**(added or {})}
        )


@dataclass(frozen=True, eq=False)
class JointPrior:
    log_odds: Float[np.ndarray, "node channel"]  # of each link: −∞ if forbidden, +∞ if required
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

    def causes(self, structure: Structure) -> dict[int, list[int]]:
        """The nodes that each hidden cause reaches."""
        found: dict[int, list[int]] = {state: [] for state, _ in sorted(structure.links) if state >= self.channels}
        for target, source in sorted(structure.links):
            if source >= self.channels > target:
                found[source].append(target)
        return found

    def is_required(self, pair: Pair) -> bool:
        return pair[0] == pair[1] or (pair[1] < self.channels and self.log_odds[pair] == np.inf)

    def log_probability(self, structure: Structure) -> float:
        """Any number of nodes is as likely as any other to be a hidden cause's reach."""
        total = sum(self.log_shape_weights(pair)[shape] for pair, shape in structure.links.items())
        total += sum(
            self.log_odds[pair] for pair in structure.links if pair[1] < self.channels and not self.is_required(pair)
        )
        reaches = Counter(source for target, source in structure.links if source >= self.channels > target)
        return float(total + sum(_CAUSE + betaln(count + 1, self.nodes - count + 1) for count in reaches.values()))

    def link_log_odds(self, pair: Pair, reach: int) -> float:
        """Given that its source, if that is hidden, reaches so many other nodes."""
        if self.is_required(pair):
            return 0.0
        return float(self.log_odds[pair] if pair[1] < self.channels else np.log((reach + 1) / (self.nodes - reach)))

    def log_shape_weights(self, pair: Pair) -> Float[np.ndarray, " shape"]:
        return self._log_weights[0 if pair[0] == pair[1] else 1 if self.immediate or pair[1] >= self.channels else 2]

    @cached_property
    def _log_weights(self) -> Float[np.ndarray, "3 shape"]:
        """For an own past, any link, and a lagged one."""
        known = shapes()
        weights = known.weights * [known.own, ~known.own, ~known.own & ~known.immediate]
        with np.errstate(divide="ignore"):
            return np.log(weights / weights.sum(axis=1, keepdims=True))
