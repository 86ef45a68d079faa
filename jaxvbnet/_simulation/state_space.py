"""A linear system with hidden states: its true links, its dynamical structure function, and recordings of it."""

from itertools import pairwise
from numbers import Real

import numpy as np
from jaxtyping import Bool, Complex, Float
from numpy.typing import ArrayLike

from jaxvbnet._errors import InputError, check_count

Seed = int | np.random.Generator
Matrices = Complex[np.ndarray, "*point node _column"]


class StateSpace:
    """`x(t+1) = A x(t) + B_u u(t) + B_e e(t)`, of which the first `nodes` states are measured.

    By default there are no inputs, and each node has a noise of its own.
    """

    def __init__(self, a: ArrayLike, nodes: int, b_u: ArrayLike | None = None, b_e: ArrayLike | None = None) -> None:
        self.a = _matrix("a", a)
        states = len(self.a)
        check_count("nodes", nodes, least=1)
        if self.a.shape[1] != states or nodes > states:
            raise InputError(f"a must be square with at least {nodes} states, but has shape {self.a.shape}")
        self.nodes = nodes
        self.b_u = _matrix("b_u", np.zeros((states, 0)) if b_u is None else b_u, states)
        self.b_e = _matrix("b_e", np.eye(states, nodes) if b_e is None else b_e, states)

    @property
    def links(self) -> Bool[np.ndarray, "node node"]:
        """[target, source]: joined directly, or by a path on which all other states are hidden."""
        return self._reaches(self.a[:, : self.nodes]) & ~np.eye(self.nodes, dtype=bool)

    @property
    def input_links(self) -> Bool[np.ndarray, "node input"]:
        return self._reaches(self.b_u)

    def dsf(self, z: ArrayLike) -> tuple[Matrices, Matrices, Matrices]:
        """The exact `(Q, P, H)` of `Y = Q Y + P U + H E` at the complex points `z`, such as `exp(1j * ω)`."""
        p, points = self.nodes, np.asarray(z, complex)[..., None, None]
        drives = np.hstack([self.a[:, :p], self.b_u, self.b_e])
        hidden = points * np.eye(len(self.a) - p) - self.a[p:, p:]
        if not np.isfinite(points).all() or np.any(np.linalg.slogdet(hidden).sign == 0):
            raise InputError("z must be finite, and not a pole of the hidden states")
        w = drives[:p] + self.a[:p, p:] @ np.linalg.solve(hidden, drives[p:])
        denominators = points - np.diagonal(w, axis1=-2, axis2=-1)[..., None]
        if np.any(denominators == 0):
            raise InputError("z must not be a pole of a node")
        off_diagonal = np.where(np.eye(p, drives.shape[1], dtype=bool), 0, w / denominators)
        q, inputs, noises = np.split(off_diagonal, [p, p + self.b_u.shape[1]], axis=-1)
        return q, inputs, noises

    def is_identifiable(self, known: ArrayLike | None = None) -> bool:
        """Whether data determine the DSF: each row of `[Q, P, H]` needs `nodes − 1` known entries.

        Args:
            known: Booleans shaped like `[Q, P, H]` for the entries known in advance; `Q`'s diagonal does not
                count. By default this is what `infer` assumes, that every node has one noise of its own,
                and the answer is whether that holds.
        """
        if known is None:
            noises = self._reaches(self.b_e)
            return bool(np.all(noises.sum(axis=1) == 1) and np.all(noises.sum(axis=0) <= 1))
        mask, shape = np.asarray(known), (self.nodes, self.nodes + self.b_u.shape[1] + self.b_e.shape[1])
        if mask.shape != shape or mask.dtype != bool:
            raise InputError(f"known must hold booleans of shape {shape}, not {mask.dtype} of shape {mask.shape}")
        return bool(np.all(np.sum(mask & ~np.eye(shape[0], shape[1], dtype=bool), axis=1) >= self.nodes - 1))

    def simulate(
        self, samples: int, *, snr: float = 10.0, burn_in: int = 100, seed: Seed = 0
    ) -> tuple[Float[np.ndarray, "sample node"], Float[np.ndarray, "sample input"]]:
        """`(y, u)` for white inputs of variance one, after `burn_in` samples from rest.

        Args:
            snr: `10 log₁₀(1 / noise variance)`, in decibels; `numpy.inf` for no noise.
        """
        check_count("samples", samples, least=1)
        check_count("burn_in", burn_in, least=0)
        if not isinstance(snr, Real) or not snr > -np.inf:
            raise InputError(f"snr must be a number of decibels, not {snr!r}")
        if (radius := spectral_radius(self.a)) >= 1:
            raise InputError(f"the system is not stable: a has an eigenvalue of modulus {radius:.3g}")
        rng, length = np.random.default_rng(seed), burn_in + samples
        u, noise = (rng.standard_normal((length, b.shape[1])) for b in (self.b_u, self.b_e))
        states = np.vstack([np.zeros(len(self.a)), u @ self.b_u.T + 10 ** (-snr / 20) * noise @ self.b_e.T])
        for before, state in pairwise(states):
            state += self.a.dot(before)
        return states[burn_in:length, : self.nodes].copy(), u[burn_in:]

    def __repr__(self) -> str:
        sizes = f"nodes={self.nodes}, hidden={len(self.a) - self.nodes}, inputs={self.b_u.shape[1]}"
        return f"StateSpace({sizes}, links={self.links.sum()})"

    def _reaches(self, entries: Float[np.ndarray, "state source"]) -> Bool[np.ndarray, "node source"]:
        reached, from_hidden = entries != 0, self.a[:, self.nodes :] != 0
        for _ in range(from_hidden.shape[1]):
            reached = reached | from_hidden @ reached[self.nodes :]
        return reached[: self.nodes]


def spectral_radius(a: Float[np.ndarray, "state state"]) -> float:
    return float(np.abs(np.linalg.eigvals(a)).max())


def _matrix(name: str, values: ArrayLike, rows: int | None = None) -> Float[np.ndarray, "state column"]:
    matrix = np.array(values)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf" or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a matrix of finite real numbers")
    if rows is not None and len(matrix) != rows:
        raise InputError(f"{name} must have a row for each of the {rows} states, but has {len(matrix)}")
    return matrix.astype(float)
