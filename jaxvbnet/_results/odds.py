"""The log odds of the links into one node, in memory that does not grow with a large network."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._numerics.ranking import highest

ALL_PAIRS = 4000  # channels; up to so many, every pair keeps its own log odds
RUNNERS_UP = 32  # beyond that, so many of a node's unexamined sources do

Sources = Int[np.ndarray, " source"]
Varies = Bool[np.ndarray, " channel"]  # a constant channel is the source of no link
Change = Callable[[Float[np.ndarray, " source"], Sources], Float[np.ndarray, " source"]]


@dataclass(frozen=True, eq=False)
class LinkOdds:
    """−∞ if a link is impossible, +∞ if it is required, and NaN if the fit broke down."""

    values: Float[np.ndarray, " listed"]  # in single precision for a screened network
    listed: Sources = field(
        default_factory=lambda: np.zeros(0, np.int32)
    )  # sorted; empty if `values` has every channel
    unlisted: float = -np.inf  # shared by the other sources: the log odds of their mean probability

    @classmethod
    def of(cls, row: Float[np.ndarray, " channel"], examined: Sources, varies: Varies) -> "LinkOdds":
        """`examined` must hold the node itself."""
        if len(row) <= ALL_PAIRS:
            return cls(row)
        listed = row > 0
        listed[examined] = True
        best = highest(row, RUNNERS_UP + int(np.count_nonzero(listed)))
        best = best[~listed[best]]
        listed[best[highest(row[best], RUNNERS_UP)]] = True
        impossible = row == -np.inf
        forbidden, rest = ~listed & varies & impossible, ~listed & ~impossible
        if np.count_nonzero(forbidden) >= np.count_nonzero(rest):
            listed, unlisted = listed | rest, -np.inf
        else:
            listed, unlisted = listed | forbidden, _of_mean_probability(row[rest])
        return cls(row[listed], np.flatnonzero(listed).astype(np.int32), float(unlisted))

    def replaced(self, row: Float[np.ndarray, " channel"], varies: Varies) -> "LinkOdds":
        return self.of(row.astype(self.values.dtype), self.listed, varies)

    def changed(self, change: Change) -> "LinkOdds":
        """By a function of each link's log odds and source. The source −1 stands for all that are not listed."""
        if not self.listed.size:
            return LinkOdds(change(self.values.copy(), np.arange(len(self.values))).astype(self.values.dtype))
        values = np.append(self.values, self.values.dtype.type(self.unlisted))
        values = change(values, np.append(self.listed, np.array([-1]))).astype(self.values.dtype)
        return LinkOdds(values[:-1], self.listed, float(values[-1]))

    def row(self, varies: Varies) -> Float[np.ndarray, " channel"]:
        if not self.listed.size:
            return self.values.copy()
        row = np.where(varies, self.unlisted, -np.inf).astype(self.values.dtype)
        row[self.listed] = self.values
        return row

    def at(self, sources: Sources, varies: Varies) -> Float[np.ndarray, " source"]:
        if not self.listed.size:
            return self.values[sources]
        places = np.minimum(np.searchsorted(self.listed, sources), len(self.listed) - 1)
        others = np.where(varies[sources], self.unlisted, -np.inf).astype(self.values.dtype)
        return np.where(self.listed[places] == sources, self.values[places], others)

    def likeliest(self, count: int) -> Sources:
        """Of the possible sources that have log odds of their own, in the order of the channels."""
        places = highest(self.values, count)
        places = places[self.values[places] > -np.inf]
        return self.listed[places] if self.listed.size else places

    def above(self, cutoff: float, varies: Varies) -> Sources:
        if self.listed.size and not self.values.dtype.type(self.unlisted) > np.float64(cutoff):
            return self.listed[self.values > np.float64(cutoff)]
        return np.flatnonzero(self.row(varies) > np.float64(cutoff))

    def counted(self, nodes: int, varies: Varies) -> tuple[Float[np.ndarray, " value"], Int[np.ndarray, " value"]]:
        """The log odds of the links from nodes, and how many links have each."""
        if not self.listed.size:
            return self.values[:nodes], np.broadcast_to(1, nodes)
        is_node = self.listed < nodes
        others = np.count_nonzero(varies[:nodes]) - np.count_nonzero(varies[self.listed[is_node]])
        values = np.append(self.values[is_node], self.values.dtype.type(self.unlisted))
        return values, np.append(np.ones(is_node.sum(), int), others)


def _of_mean_probability(log_odds: Float[np.ndarray, " source"]) -> float:
    """None may be above zero. They are scaled by the highest, since the probabilities themselves may underflow."""
    top = float(log_odds.max())
    scaled = np.exp(log_odds - top)
    log_mean = top + math.log(np.mean(scaled / (1 + scaled * math.exp(top))))
    return log_mean - math.log1p(-math.exp(log_mean))
