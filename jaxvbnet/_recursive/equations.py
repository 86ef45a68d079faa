"""Quick equations for one node, by least squares and an information criterion."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular

from jaxvbnet._data.gaps import Series
from jaxvbnet._model.noise.shape import skewness_gain
from jaxvbnet._model.residuals import is_testable
from jaxvbnet._model.structure_prior import StructurePrior

Columns = Int[np.ndarray, " chosen"]
Prices = Float[np.ndarray, "first channel"]  # of each term, in nats

_MOST_ROWS, _MOST_SOURCES, _MOST_PASSES = 5000, 10, 8
_RIDGE = 1e-9  # of a variance, so that exact relations can be factored


class Term(NamedTuple):
    """A source at all lags from the `first`, which is 0 or 1."""

    source: int
    first: int


class Equation(NamedTuple):
    terms: list[Term]
    price: float  # of its links, in nats
    skewness: float  # what its noise gains by that, in nats

    @property
    def sources(self) -> frozenset[int]:
        return frozenset(term.source for term in self.terms)

    @property
    def immediate(self) -> frozenset[int]:
        return frozenset(term.source for term in self.terms if term.first == 0)


class Equations:
    """Every source has all the lags, so two orders that are one model fit alike, and that with fewer links wins.

    A link costs its prior odds and the logarithm of the rows, and that again if it acts at lag 0.
    """

    def __init__(self, experiments: list[Series], prior: StructurePrior, lags: int) -> None:
        self._prior, self._width = prior, lags + 1
        long = [series for series in experiments if len(series) > lags + 1]
        windows = [sliding_window_view(series[: _MOST_ROWS // len(long) + lags + 2], lags + 1, 0) for series in long]
        values = np.concatenate([(part - part.mean(axis=0))[:, :, ::-1] for part in windows])
        self.rows, channels, _ = values.shape
        self._values = np.asfortranarray(values.reshape(self.rows, -1))
        self._gram = self._values.T @ self._values / self.rows + _RIDGE * np.eye(channels * self._width)
        self._blocks = self._gram.reshape(channels, self._width, channels, -1)[range(channels), :, range(channels)]
        self._found: dict[tuple[int, frozenset[int]], Equation] = {}

    def best(self, node: int, earlier: frozenset[int]) -> Equation:
        """The `earlier` channels may act at lag 0."""
        if (node, earlier) not in self._found:
            odds = self._prior.row(node)
            prices = np.where(odds == np.inf, 0, np.log(self.rows) - odds) + np.log(self.rows) * np.array([[1], [0]])
            prices[0, ~np.isin(np.arange(len(odds)), list(earlier))] = np.inf
            terms = self._stepwise(node, prices)
            errors = self.errors(node, terms)
            price = sum(prices[term.first, term.source] for term in terms if term.source != node)
            self._found[node, earlier] = Equation(terms, float(price), float(skewness_gain(errors)))
        return self._found[node, earlier]

    def fit(self, node: int, equation: Equation, sources: frozenset[int]) -> float:
        """The log likelihood, with the past of further sources too."""
        terms = equation.terms + [Term(source, 1) for source in sorted(sources - equation.sources)]
        return float(self._fit(self._unexplained(node, self._columns(terms)), 0))

    def is_exact(self, node: int, equation: Equation) -> bool:
        return not is_testable(True, self.errors(node, equation.terms).var(), self.rows)

    def is_sum(self, node: int, equation: Equation) -> bool:
        """Whether the present values of its sources fix the node, as they do a total or a difference."""
        present = self._width * np.array(list(equation.immediate), int)
        return len(present) > 1 and not is_testable(True, self._unexplained(node, present), self.rows)

    def errors(self, node: int, terms: list[Term]) -> Float[np.ndarray, " row"]:
        columns, target = self._columns(terms), node * self._width
        weights = np.linalg.solve(self._gram[np.ix_(columns, columns)], self._gram[columns, target])
        return self._values[:, target] - self._values[:, columns] @ weights

    def _columns(self, terms: list[Term]) -> Columns:
        return np.concatenate([term.source * self._width + np.arange(term.first, self._width) for term in terms])

    def _unexplained(self, node: int, columns: Columns) -> float:
        """The variance that these columns leave of the node."""
        columns = np.append(columns, node * self._width)
        return float(np.linalg.cholesky(self._gram[np.ix_(columns, columns)])[-1, -1] ** 2)

    def _fit(self, variance: ArrayLike, coefficients: int) -> np.ndarray:
        """The log likelihood, less what so many coefficients gain by chance."""
        return -self.rows / 2 * np.log(np.maximum(variance, _RIDGE) / (1 - coefficients / self.rows))

    def _stepwise(self, node: int, prices: Prices) -> list[Term]:
        """Each term in turn gives way to the best that could stand in its place, if any pays. Then more are added."""
        terms, most = [Term(node, 1)], min(_MOST_SOURCES, self.rows // (3 * self._width))
        for _ in range(_MOST_PASSES):
            before = set(terms)
            for term in terms[1:]:
                terms.remove(term)
                terms += self._further(node, terms, prices)
            while len(terms) < most and (further := self._further(node, terms, prices)):
                terms += further
            if set(terms) == before:
                break
        return terms

    def _further(self, node: int, terms: list[Term], prices: Prices) -> list[Term]:
        """The best term of another source, if it pays."""
        columns, target, width = self._columns(terms), node * self._width, self._width
        root = cholesky(self._gram[np.ix_(columns, columns)], lower=True, check_finite=False)
        known = solve_triangular(root, self._gram[columns], lower=True, check_finite=False)
        cross = (self._gram[target] - known[:, target] @ known).reshape(-1, width)
        by_source = known.T.reshape(len(cross), width, len(columns))
        blocks = self._blocks - by_source @ by_source.mT + _RIDGE * np.eye(width)
        roots = np.linalg.cholesky(blocks[:, ::-1, ::-1])  # with lag 0 last
        white = np.linalg.solve(roots, cross[:, ::-1, None])[..., 0]
        left = cross[node, 0] - np.cumsum(white**2, axis=1)
        fits = [self._fit(left[:, -1 - first], len(columns) + width - first) for first in (0, 1)]
        gains = np.array(fits) - self._fit(cross[node, 0], len(columns)) - prices
        gains[:, [term.source for term in terms]] = 0
        first, source = divmod(int(gains.argmax()), len(cross))
        return [Term(source, first)] * bool(gains.max() > 0)
