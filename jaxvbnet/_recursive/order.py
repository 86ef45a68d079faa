"""The order in which the nodes take their values within one sample, and how sure each link is of its direction.

A controller reads the present and a plant answers later, so a control loop is no loop at lag 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.gaps import Series
from jaxvbnet._data.order import channel_order
from jaxvbnet._model.delays.dead_times import Pair
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._recursive.equations import Equation, Equations
from jaxvbnet._recursive.imputation import imputed_jointly

Order = list[int]

_LAGS, _ROWS_A_LAG = 12, 80
_MOST_LINKS = 2.0, 1.5, 1.5, 1.5, 1.5  # at lag 0 for each node, with which each pass of the search is made
_CLEAR_GAIN = 0.01  # nats; orders that are one model differ by rounding
_TIE = 3.0  # nats; only then does skewness decide, since a valve at its limit skews the errors of either order
_SKEWNESS_TRUST = 0.5  # of its gain, since the tails of real noises are not independent
_PARTNERS = 8  # at most, that a node proposes for its links at lag 0
_CHANCE = 0.1  # pairs that are expected to be proposed for nothing


@dataclass(frozen=True, eq=False)
class Ordering:
    immediate: list[Pair]  # the links at lag 0
    sums: list[int]  # nodes that only add up others, and that no equation needs as a source
    experiments: list[Series]  # with the gaps in exact relations filled from those
    without: Float[np.ndarray, "node node"]  # the nats lost by the best order that lacks a link of the best; else ∞
    only_with: Float[np.ndarray, "node node"]  # and by the best that has a link which the best lacks

    @property
    def between_nodes(self) -> list[Pair]:
        return [pair for pair in self.immediate if pair[1] < len(self.without)]


def best_ordering(dataset: Dataset, prior: StructurePrior, lags: int) -> Ordering:
    """It turns one link at a time, or the whole chain that leads to it, as long as the score rises.

    With many links at lag 0 no order is to be believed, so then the search ends early.
    """
    lags, imputed = max(min(lags, _LAGS, sum(dataset.samples) // _ROWS_A_LAG), 1), imputed_jointly(dataset)
    search = _Search(Equations(imputed, prior, lags), prior)
    order = [node for node in channel_order(dataset).channels.tolist() if node in search.nodes]
    best = search.equations_of(order)
    for most in _MOST_LINKS:
        before, links = best, _immediate(best, order)
        for link in links if len(links) <= most * len(order) else ():
            for other in _turned(order, best, link) if link[1] in best[link[0]].immediate else ():
                if search.loss(best, found := search.equations_of(other)) < -_CLEAR_GAIN:
                    order, best = other, found
                    break
        if best is before:
            break
    (without, only_with), links = np.full((2, prior.nodes, prior.nodes), np.inf), _immediate(best, order)
    for link in links if len(links) <= _MOST_LINKS[-1] * len(order) else ():
        for found in map(search.equations_of, _turned(order, best, link)):
            loss = max(search.loss(best, found), 0)
            for node in order:
                for source in (best[node].sources ^ found[node].sources) & search.nodes:
                    losses = without if source in best[node].sources else only_with
                    losses[node, source] = min(losses[node, source], loss)
    immediate = [(node, source) for node in sorted(order) for source in sorted(best[node].immediate)]
    needed = {source for node in order for source in best[node].sources if source != node}
    sums = [node for node in sorted(order) if node not in needed and search.equations.is_sum(node, best[node])]
    exact = [node for node in order if best[node].immediate and search.equations.is_exact(node, best[node])]
    related = [channel for node in exact for channel in (node, *best[node].immediate)]
    is_exact = np.isin(np.arange(len(dataset.channels)), related)
    experiments = [np.where(is_exact, *both) for both in zip(imputed, dataset.experiments, strict=True)]
    return Ordering(immediate, sums, experiments, without, only_with)


class _Search:
    def __init__(self, equations: Equations, prior: StructurePrior) -> None:
        self.equations, self.nodes = equations, frozenset(np.flatnonzero(prior.varies[: prior.nodes]).tolist())
        self._inputs = frozenset(range(prior.nodes, len(prior.varies)))
        self._partners = self._proposed()

    def equations_of(self, order: Order) -> dict[int, Equation]:
        return {
            node: self.equations.best(node, self._inputs | self._partners[node].intersection(order[:place]))
            for place, node in enumerate(order)
        }

    def loss(self, best: dict[int, Equation], other: dict[int, Equation]) -> float:
        """The nodes that differ get the same past in both. What a needless past explains by chance then cancels."""
        changed = [node for node in best if set(best[node].terms) != set(other[node].terms)]
        sources = frozenset(source for node in changed for source in best[node].sources | other[node].sources)

        def total(equations: dict[int, Equation]) -> float:
            return sum(self.equations.fit(n, equations[n], sources) - equations[n].price for n in changed)

        if abs(loss := total(best) - total(other)) > _TIE:
            return loss
        return loss + _SKEWNESS_TRUST * sum(best[node].skewness - other[node].skewness for node in changed)

    def _proposed(self) -> dict[int, frozenset[int]]:
        """The pairs whose errors are correlated without links at lag 0: by themselves, or given all others."""
        nodes, equations = np.array(sorted(self.nodes)), self.equations
        errors = np.array([equations.errors(node, equations.best(node, self._inputs).terms) for node in nodes.tolist()])
        errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
        correlation = errors @ errors.T
        precision = np.linalg.inv(correlation + 1e-6 * np.eye(len(nodes)))
        partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
        z = np.maximum(np.abs(partial), np.abs(correlation)) * np.sqrt(self.equations.rows)
        np.fill_diagonal(z, 0)
        ranks = np.argsort(np.argsort(-z, axis=1), axis=1)
        proposed = (z > -ndtri(_CHANCE / len(nodes) ** 2)) & (ranks < _PARTNERS)
        return {node: frozenset(nodes[row].tolist()) for node, row in zip(nodes, proposed | proposed.T, strict=True)}


def _immediate(equations: dict[int, Equation], order: Order) -> list[Pair]:
    """Those between nodes."""
    return [(node, source) for node in order for source in order if source in equations[node].immediate]


def _turned(order: Order, equations: dict[int, Equation], link: Pair) -> Iterator[Order]:
    """Orders with the target before the source: one of the two has moved, or the chain before it runs backwards."""
    target, source = link
    for moved, beside, after in [(target, source, 0), (source, target, 1)]:
        rest = [node for node in order if node != moved]
        place = rest.index(beside) + after
        yield [*rest[:place], moved, *rest[place:]]
    chain = [target]
    for node in reversed(order[: order.index(target)]):
        chain += [node] * any(node in equations[later].immediate for later in chain)
    yield chain + [node for node in order if node not in chain]
