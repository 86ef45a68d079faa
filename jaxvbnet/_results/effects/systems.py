"""A network's equations as one linear recursion, for the estimate or for many draws side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from jaxvbnet._errors import InputError

_STEPS, _MOST_ROUNDS = 50, 20  # of a free run, between two looks at its size
_DIED_OUT = 1e-8


@dataclass(frozen=True, eq=False)
class Systems:
    """`x_i(t) = Σ responses[link, k] · x_j(t − k) + e_i(t)`, over the links j → i and the lags k from 0.

    All is in standard units. An input has no equation of its own, so it is its own `e`.
    """

    targets: Int[np.ndarray, " link"]
    sources: Int[np.ndarray, " link"]
    responses: Float[np.ndarray, "row link lag"]
    variances: Float[np.ndarray, "row 1+kind signal"]  # of `e`, and then of each kind of added noise

    @property
    def rows(self) -> int:
        return len(self.responses)

    @property
    def signals(self) -> int:
        return self.variances.shape[2]

    @property
    def lags(self) -> int:
        """The last one."""
        return self.responses.shape[2] - 1

    def reversed(self) -> "Systems":
        """With every link turned round. One impulse at a target then gives that target's responses to all sources."""
        return replace(self, targets=self.sources, sources=self.targets)

    def without(self, links: Bool[np.ndarray, " link"]) -> "Systems":
        return replace(self, responses=self.responses * ~links[:, None])

    def graph(self) -> sparse.csr_matrix:
        """As [source, target]."""
        links = np.ones(len(self.sources)), (self.sources, self.targets)
        return sparse.csr_matrix(links, shape=(self.signals,) * 2)

    def ringing(self, starts: Int[np.ndarray, " start"]) -> Iterator[Float[np.ndarray, "row signal start"]]:
        """The responses to one unit in the `e` of each start, from lag 0, one sample at a time and without end."""
        pulse = np.tile(np.arange(self.signals)[:, None] == starts, (self.rows, 1)).astype(float)
        return self.free_run(self._solved(pulse))

    def residuals(self, values: Float[np.ndarray, "row sample signal"]) -> Float[np.ndarray, "row sample signal"]:
        """The `e` that give these values; zero in the first `lags` samples, whose past is unknown."""
        flat = np.ascontiguousarray(values.transpose(0, 2, 1)).reshape(self.rows * self.signals, -1)
        result, samples = np.zeros_like(flat), flat.shape[1]
        result[:, self.lags :] = flat[:, self.lags :]
        for lag in range(self.lags + 1):
            result[:, self.lags :] -= self.at_lag(lag) @ flat[:, self.lags - lag : samples - lag]
        return result.reshape(self.rows, self.signals, samples).transpose(0, 2, 1)

    def at_lag(self, lag: int) -> sparse.csr_array:
        """As [target, source], with a block on the diagonal for each row."""
        return self._blocks(self.responses[:, :, lag])

    def at_angle(self, angle: float) -> sparse.csr_array:
        """Likewise `I − Σ W_k exp(−i k angle)`, which turns the signals' spectra into those of `e`."""
        turns = angle * np.arange(self.lags + 1)
        links = self._blocks(self.responses @ np.cos(turns) - 1j * (self.responses @ np.sin(turns)))
        return sparse.eye_array(links.shape[0], format="csr") - links

    def growth(self) -> Float[np.ndarray, " row"]:
        """The factor a sample by which the slowest mode changes. By a free run, since eigenvalues cost too much.

        Links outside loops move no mode, and are left out: through them, slow nodes in series would seem to grow.
        """
        _, loops = connected_components(self.graph(), connection="strong")
        within = self.without(loops[self.targets] != loops[self.sources])
        past = np.random.default_rng(0).standard_normal((self.lags, self.rows * self.signals, 1))
        logs, rounds = [np.zeros(self.rows)], 0
        while rounds < _MOST_ROUNDS and (rounds < 2 or logs[-1].max() > np.log(_DIED_OUT)):
            run = np.stack(list(islice(within.free_run(past[-1], past[:-1]), self.lags + _STEPS)))
            sizes = np.clip(np.nan_to_num(np.abs(run).max(axis=(0, 2, 3)), nan=np.inf), 1e-300, 1e300)
            past = (run[-self.lags :] / sizes[:, None, None]).reshape(past.shape)
            logs, rounds = [*logs, logs[-1] + np.log(sizes)], rounds + 1
        return np.exp((logs[-1] - logs[rounds // 2]) / (rounds - rounds // 2) / (self.lags + _STEPS - 1))

    def _blocks(self, values: Inexact[np.ndarray, "row link"]) -> sparse.csr_array:
        first, size = self.signals * np.arange(self.rows)[:, None], self.rows * self.signals
        places = (first + self.targets).ravel(), (first + self.sources).ravel()
        matrix = sparse.csr_array((values.ravel(), places), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix

    def free_run(self, first: np.ndarray, before: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """The past is kept twice over, so that its last `lags` samples always lie side by side."""
        past = np.zeros((2 * self.lags, *first.shape))
        if before is not None:
            past[1 : self.lags] = before
        present = first
        for now in count():
            yield present.reshape(self.rows, self.signals, -1)
            place = now % self.lags
            past[place] = past[place + self.lags] = present
            present = self._solved(self._lagged @ past[place + 1 : place + 1 + self.lags].reshape(-1, first.shape[1]))

    def _solved(self, drive: np.ndarray) -> np.ndarray:
        return drive if self._within_sample is None else self._within_sample.solve(drive)

    @cached_property
    def _lagged(self) -> sparse.csr_array:
        """The oldest sample comes first."""
        return sparse.hstack([self.at_lag(lag) for lag in range(self.lags, 0, -1)], format="csr")

    @cached_property
    def _within_sample(self) -> SuperLU | None:
        if not (immediate := self.at_lag(0)).nnz:
            return None
        try:
            return splu((sparse.eye_array(immediate.shape[0]) - immediate).tocsc())
        except RuntimeError as error:
            raise InputError("a loop within one sample has a gain of one, so the model has no solution") from error
