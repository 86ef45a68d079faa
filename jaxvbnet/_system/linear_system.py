"""A network's equations as one linear system, for the estimate or for many draws side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from jaxvbnet._errors import InputError

_STEPS, _MOST_ROUNDS = 50, 20  # of a free run, between two looks at its size
_DIED_OUT = 1e-8

Values = Float[np.ndarray, "draw signal *case"]


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """`x_i(t) = Σ responses[link, k] · x_j(t − k) + e_i(t)`, over the links j → i and the lags k from 0.

    Every fitted model is run forward as one of these. An input has no equation, so it is its own `e`.
    """

    targets: Int[np.ndarray, " link"]
    sources: Int[np.ndarray, " link"]
    responses: Float[np.ndarray, "draw link lag"]
    variances: Float[np.ndarray, "draw 1+kind signal"]  # of `e`, and then of each kind of added noise

    @property
    def draws(self) -> int:
        return len(self.responses)

    @property
    def signals(self) -> int:
        return self.variances.shape[2]

    @property
    def lags(self) -> int:
        """The last one."""
        return self.responses.shape[2] - 1

    def reversed(self) -> "LinearSystem":
        """With every link turned round. One impulse at a target then gives that target's responses to all sources."""
        return replace(self, targets=self.sources, sources=self.targets)

    def without(self, links: Bool[np.ndarray, " link"]) -> "LinearSystem":
        return replace(self, responses=self.responses * ~links[:, None])

    def graph(self) -> sparse.csr_matrix:
        """As [source, target]."""
        links = np.ones(len(self.sources)), (self.sources, self.targets)
        return sparse.csr_matrix(links, shape=(self.signals,) * 2)

    def impulse_responses(self, starts: Int[np.ndarray, " start"]) -> Iterator[Values]:
        """To one unit in the `e` of each start, from lag 0, one sample at a time and without end."""
        pulse = np.tile(np.arange(self.signals)[:, None] == starts, (self.draws, 1, 1)).astype(float)
        run = Run(self, np.zeros((0, *pulse.shape)))
        yield run.advance(pulse)
        while True:
            yield run.advance()

    def solved(self, drive: Values) -> Values:
        """The values that the links within a sample make of `drive`."""
        if self._within_sample is None:
            return drive
        return self._within_sample.solve(drive.reshape(self.draws * self.signals, -1)).reshape(drive.shape)

    def residuals(self, values: Float[np.ndarray, "draw sample signal"]) -> Float[np.ndarray, "draw sample signal"]:
        """The `e` that give these values; zero in the first `lags` samples, whose past is unknown."""
        flat = np.ascontiguousarray(values.transpose(0, 2, 1)).reshape(self.draws * self.signals, -1)
        result, samples = np.zeros_like(flat), flat.shape[1]
        result[:, self.lags :] = flat[:, self.lags :]
        for lag in range(self.lags + 1):
            result[:, self.lags :] -= self.at_lag(lag) @ flat[:, self.lags - lag : samples - lag]
        return result.reshape(self.draws, self.signals, samples).transpose(0, 2, 1)

    def at_lag(self, lag: int) -> sparse.csr_array:
        """As [target, source], with a block on the diagonal for each draw."""
        return self._blocks(self.responses[:, :, lag])

    def at_angle(self, angle: float) -> sparse.csr_array:
        """Likewise `I − Σ W_k exp(−i k angle)`, which turns the signals' spectra into those of `e`."""
        turns = angle * np.arange(self.lags + 1)
        links = self._blocks(self.responses @ np.cos(turns) - 1j * (self.responses @ np.sin(turns)))
        return sparse.eye_array(links.shape[0], format="csr") - links

    def growth(self) -> Float[np.ndarray, " draw"]:
        """The factor a sample by which the slowest mode changes. By a free run, since eigenvalues cost too much.

        Links outside loops move no mode, and are left out: through them, slow nodes in series would seem to grow.
        """
        _, loops = connected_components(self.graph(), connection="strong")
        within = self.without(loops[self.targets] != loops[self.sources])
        past = np.random.default_rng(0).standard_normal((self.lags, self.draws, self.signals))
        logs, rounds = [np.zeros(self.draws)], 0
        while rounds < _MOST_ROUNDS and (rounds < 2 or logs[-1].max() > np.log(_DIED_OUT)):
            run = Run(within, past)
            values = np.stack([past[-1], *(run.advance() for _ in range(self.lags + _STEPS - 1))])
            sizes = np.clip(np.nan_to_num(np.abs(values).max(axis=(0, 2)), nan=np.inf), 1e-300, 1e300)
            past = values[-self.lags :] / sizes[:, None]
            logs, rounds = [*logs, logs[-1] + np.log(sizes)], rounds + 1
        return np.exp((logs[-1] - logs[rounds // 2]) / (rounds - rounds // 2) / (self.lags + _STEPS - 1))

    def _blocks(self, values: Inexact[np.ndarray, "draw link"]) -> sparse.csr_array:
        first, size = self.signals * np.arange(self.draws)[:, None], self.draws * self.signals
        places = (first + self.targets).ravel(), (first + self.sources).ravel()
        matrix = sparse.csr_array((values.ravel(), places), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def lagged(self) -> sparse.csr_array:
        """From the last `lags` samples, the oldest first, to what they add to the present one."""
        order, size = np.argsort(self.targets, kind="stable"), self.draws * self.signals
        entries = self.responses.take(order, axis=1)
        entries[:, :, 0] = 0  # which drops them below
        index = np.int32 if max(entries.size, size * self.lags) < 2**31 else np.int64
        in_first_draw = self.sources[order, None] + size * (-np.arange(self.lags + 1) % self.lags)
        columns = in_first_draw.astype(index) + self.signals * np.arange(self.draws, dtype=index)[:, None, None]
        counts = np.tile(np.bincount(self.targets, minlength=self.signals) * (self.lags + 1), self.draws)
        starts = np.append(0, counts).cumsum(dtype=index)
        matrix = sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(size, size * self.lags))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _within_sample(self) -> SuperLU | None:
        if not (immediate := self.at_lag(0)).nnz:
            return None
        try:
            return splu((sparse.eye_array(immediate.shape[0]) - immediate).tocsc())
        except RuntimeError as error:
            raise InputError("a loop within one sample has a gain of one, so the model has no solution") from error


class Run:
    """A system on its way through time. Before its `past`, which ends with the latest sample, all is zero."""

    def __init__(self, system: LinearSystem, past: Float[np.ndarray, "sample draw signal *case"]) -> None:
        self.system, self._oldest = system, 0
        # Each sample is kept twice, so that the last `lags` always lie side by side.
        self._past = np.zeros((2 * system.lags, *past.shape[1:]))
        self._past[system.lags - len(past) : system.lags] = past

    def from_past(self) -> Values:
        """What the past adds to the next sample."""
        matrix, past = self.system.lagged, self._past[self._oldest : self._oldest + self.system.lags]
        return (matrix @ past.reshape(matrix.shape[1], -1)).reshape(past.shape[1:])

    def append(self, values: Values) -> Values:
        self._past[self._oldest] = self._past[self._oldest + self.system.lags] = values
        self._oldest = (self._oldest + 1) % self.system.lags
        return values

    def advance(self, drive: Values | float = 0.0) -> Values:
        """The next sample, with `drive` for its `e`."""
        return self.append(self.system.solved(self.from_past() + drive))
