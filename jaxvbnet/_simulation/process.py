"""Noise-driven linear networks, held as lists of links, in discrete and in continuous time."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import linalg, sparse

_RADIUS = 0.95  # the slowest mode that counts as stable
_BURN_IN = 600  # samples in which that mode decays to 1e-13
_POWER_STEPS = 256
_SEGMENT = 4000  # samples

_LINK = np.dtype([("target", int), ("source", int), ("gain", float), ("delay", int), ("pole", float)])


def link_table(target: ArrayLike, source: ArrayLike, gain: ArrayLike, delay: ArrayLike, pole: ArrayLike) -> np.ndarray:
    """A row for each link. `pole` is that of the hidden state on its way, and 0 for a direct link."""
    return np.rec.fromarrays(np.broadcast_arrays(target, source, gain, delay, pole), dtype=_LINK).view(np.ndarray)


@dataclass(frozen=True, eq=False)
class DiscreteProcess:
    """`x(t) = pole · x(t−1) + links + e(t)` for each variable, with white noise of variance one.

    A link's transfer function is `gain · z^−delay · (1 − pole) / (1 − pole / z)`. Links of delay 0 must form no loop.
    """

    poles: Float[np.ndarray, " variable"]
    links: np.ndarray

    def is_stable(self) -> bool:
        """By power iteration, as eigenvalues cost too much for thousands of states."""
        a, _ = self._state_space()
        state, sizes = np.random.default_rng(0).standard_normal(a.shape[0]), []
        for _ in range(2):
            for _ in range(_POWER_STEPS):
                state = a @ state
            sizes.append(np.abs(state).max())
        return bool(sizes[1] <= _RADIUS**_POWER_STEPS * sizes[0])

    def simulate(self, samples: int, rng: np.random.Generator) -> Float[np.ndarray, "sample variable"]:
        return _stationary_response(*self._state_space(), len(self.poles), samples, rng)

    def _state_space(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The companion form of the structural autoregression on the variables and the links' hidden states."""
        direct, relayed = self.links[self.links["pole"] == 0], self.links[self.links["pole"] != 0]
        count, order = len(self.poles) + len(relayed), self.links["delay"].max(initial=1)
        every, hidden = np.arange(count), np.arange(len(self.poles), count)
        rows = np.r_[every, direct["target"], hidden, relayed["target"]]
        columns = np.r_[
            count + every,
            count * direct["delay"] + direct["source"],
            count * relayed["delay"] + relayed["source"],
            hidden,
        ]
        values = np.r_[self.poles, relayed["pole"], direct["gain"], 1 - relayed["pole"], relayed["gain"]]
        terms = sparse.csr_array((values, (rows, columns)), shape=(count, count * (order + 1)))

        instantaneous = terms[:, :count]
        inverse = power = sparse.eye_array(count, format="csr")
        while (power := instantaneous @ power).nnz:  # (I − A₀)⁻¹ is a finite sum, as A₀ has no loop
            inverse = inverse + power
        older = count * (order - 1)
        a = sparse.vstack([inverse @ terms[:, count:], sparse.eye_array(older, count * order)], format="csr")
        b = sparse.vstack([inverse[:, : len(self.poles)], sparse.csr_array((older, len(self.poles)))], format="csr")
        return a, b


@dataclass(frozen=True, eq=False)
class ContinuousProcess:
    """`dx = (log(pole) · x + links) dt + dW` for each variable, in units of a sample. Links have no delay."""

    poles: Float[np.ndarray, " variable"]
    links: np.ndarray

    def is_stable(self) -> bool:
        return bool(np.linalg.eigvals(self._drift()).real.max() <= np.log(_RADIUS))

    def simulate(self, samples: int, rng: np.random.Generator) -> Float[np.ndarray, "sample variable"]:
        """Exact at the sampling times: each step's noise is what keeps the stationary covariance."""
        drift = self._drift()
        a, stationary = linalg.expm(drift), self._stationary(drift)
        b = linalg.cholesky(stationary - a @ stationary @ a.T + 1e-12 * np.eye(len(a)), lower=True)
        return _stationary_response(a, b, len(self.poles), samples, rng)

    def at(self, times: Float[np.ndarray, " sample"], rng: np.random.Generator) -> Float[np.ndarray, "sample variable"]:
        """As `simulate`, at any rising times."""
        drift = self._drift()
        stationary = self._stationary(drift)
        carries = np.concatenate([[0 * drift], linalg.expm(np.diff(times)[:, None, None] * drift)])
        roots = np.linalg.cholesky(
            stationary - carries @ stationary @ carries.swapaxes(1, 2) + 1e-12 * np.eye(len(drift))
        )
        states = np.einsum("tij,tj->ti", roots, rng.standard_normal((len(times), len(drift))))
        for now in range(1, len(times)):
            states[now] += carries[now] @ states[now - 1]
        return states[:, : len(self.poles)]

    def _stationary(self, drift: Float[np.ndarray, "state state"]) -> Float[np.ndarray, "state state"]:
        diffusion = np.diag(np.arange(len(drift)) < len(self.poles)).astype(float)
        return linalg.solve_continuous_lyapunov(drift, -diffusion)

    def _drift(self) -> Float[np.ndarray, "state state"]:
        direct, relayed = self.links[self.links["pole"] == 0], self.links[self.links["pole"] != 0]
        drift = np.diag(np.log(np.r_[self.poles, relayed["pole"]]))
        hidden = np.arange(len(self.poles), len(drift))
        drift[direct["target"], direct["source"]] = direct["gain"]
        drift[hidden, relayed["source"]] = -np.log(relayed["pole"])
        drift[relayed["target"], hidden] = relayed["gain"]
        return drift


def _stationary_response(
    a: np.ndarray | sparse.csr_array,
    b: np.ndarray | sparse.csr_array,
    outputs: int,
    samples: int,
    rng: np.random.Generator,
) -> Float[np.ndarray, "sample output"]:
    """The first states of `x(t) = A x(t−1) + B e(t)`.

    A long record is run as segments side by side. Each warms up on the noise before it, so they join to rounding.
    """
    segments = -(-samples // _SEGMENT)
    length = -(-samples // segments)
    noise = rng.standard_normal((_BURN_IN + segments * length, b.shape[1]))
    state, y = np.zeros((a.shape[0], segments)), np.empty((segments * length, outputs))
    for step in range(_BURN_IN + length):
        state = a @ state + b @ noise[step::length][:segments].T
        if step >= _BURN_IN:
            y[step - _BURN_IN :: length] = state[:outputs].T
    return y[:samples]
