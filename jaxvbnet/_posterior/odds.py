"""The log odds of the links into one node, in memory that does not grow with a large network."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import log_expit, logsumexp

ALL_PAIRS = 4000  # channels; up to so many, every pair keeps its own log odds
RUNNERS_UP = 32  # beyond that, so many of a node's unexamined sources do

Sources = Int[np.ndarray, " source"]
Varies = Bool[np.ndarray, " channel"]  # a constant channel is the source of no link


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
        listed[np.argpartition(np.where(listed, np.inf, -row), RUNNERS_UP)[:RUNNERS_UP]] = True
        forbidden, rest = ~listed & varies & (row == -np.inf), ~listed & (row != -np.inf)
        if forbidden.sum() >= rest.sum():
            listed, unlisted = listed | rest, -np.inf
        else:
            listed, unlisted = listed | forbidden, logsumexp(log_expit(row[rest])) - logsumexp(log_expit(-row[rest]))
        return cls(row[listed], np.flatnonzero(listed).astype(np.int32), float(unlisted))

    def replaced(self, row: Float[np.ndarray, " channel"], varies: Varies) -> "LinkOdds":
        return self.of(row.astype(self.values.dtype), self.listed, varies)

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

    def above(self, cutoff: float, varies: Varies) -> Sources:
        if self.listed.size and not self.values.dtype.type(self.unlisted) > np.float64(cutoff):
            return self.listed[self.values > np.float64(cutoff)]
        return np.flatnonzero(self.row(varies) > np.float64(cutoff))

    def counted(self, nodes: int, varies: Varies) -> tuple[Float[np.ndarray, " value"], Int[np.ndarray, " value"]]:
        """The log odds of the links from nodes, and how many links have each."""
        if not self.listed.size:
            return self.values[:nodes], np.broadcast_to(1, nodes)
        own = self.listed < nodes
        others = np.count_nonzero(varies[:nodes]) - np.count_nonzero(varies[self.listed[own]])
        values = np.append(self.values[own], self.values.dtype.type(self.unlisted))
        return values, np.append(np.ones(own.sum(), int), others)
