"""A joint system in state-space form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.system import JointSystem

DIFFUSE = 1e5  # the first variance of what has no stationary one, in standard units
_DOUBLINGS = 16  # a system that remembers its start after 2¹⁶ samples counts as unstable
_SPARSE_SIZE, _SPARSE_SHARE = 150, 0.1  # of states, and of entries that are not zero: then sparse products are faster

Covariance = Float[np.ndarray, "state state"]


@dataclass(frozen=True, eq=False)
class StateSpace:
    """`x(t) = T x(t − 1) + noise`. The signals are the nodes, the inputs, the hidden causes and the wandering levels.

    Each signal's present value is followed in `x` by as many of its past values as its links need. An input is white
    noise of variance one that is measured exactly, so it is uncertain only before the first sample and in a gap.
    """

    heads: Int[np.ndarray, " signal"]  # where the present values are
    transition: Float[np.ndarray, "signal state"]  # the rows of T for those; the other rows shift
    mixing: Float[np.ndarray, "signal signal"]  # (I − W₀)⁻¹, which solves the links within a sample
    noise_variances: Float[np.ndarray, " signal"]
    sensor_variances: Float[np.ndarray, " output"]  # the outputs are the measured channels, and then the causes
    wandering: Int[np.ndarray, " level"]  # the nodes that have a level
    measurable: Bool[np.ndarray, " channel"]  # a constant node is not

    @classmethod
    def of(cls, system: JointSystem) -> "StateSpace":
        by_lag, outputs = system.by_lag(), system.channels + system.causes
        poles = np.array([noise.pole for noise in ADDED_NOISES])
        sensors, steps = (system.variances[1:][poles == pole].sum(axis=0) for pole in (0, 1))
        wandering = np.flatnonzero(steps > 0)
        depths = np.max(np.arange(len(by_lag))[:, None] * by_lag.any(axis=1), axis=0, initial=1)
        depths = np.append(depths, np.ones_like(wandering))
        heads = np.cumsum(depths) - depths
        lagged, mixing = np.zeros((len(heads), depths.sum())), np.eye(len(heads))
        for lag, matrix in enumerate(by_lag[1:]):
            held = np.flatnonzero(depths[:outputs] > lag)
            lagged[:outputs, heads[held] + lag] = matrix[:, held]
        lagged[np.arange(outputs, len(heads)), heads[outputs:]] = 1
        mixing[:outputs, :outputs] = system.linear().solved(np.eye(outputs)[None])[0]
        variances = np.concatenate([system.variances[0], np.ones(outputs - system.nodes), steps[wandering]])
        varies = system.variances.any(axis=0) | by_lag[:, : system.nodes].any(axis=(0, 2))
        measurable = np.append(varies, np.ones(system.inputs, bool))
        sensors = np.pad(sensors, (0, outputs - system.nodes))
        return cls(heads, mixing @ lagged, mixing, variances, sensors, wandering, measurable)

    @property
    def size(self) -> int:
        return self.transition.shape[1]

    @property
    def outputs(self) -> int:
        return len(self.sensor_variances)

    @cached_property
    def noise_covariance(self) -> Float[np.ndarray, "signal signal"]:
        return self.mixing * self.noise_variances @ self.mixing.T

    @cached_property
    def _operator(self) -> np.ndarray | sparse.csr_array:
        is_sparse = self.size > _SPARSE_SIZE and np.mean(self.transition != 0) < _SPARSE_SHARE
        return sparse.csr_array(self.transition) if is_sparse else self.transition

    def advanced(self, states: Float[np.ndarray, "state *column"]) -> Float[np.ndarray, "state *column"]:
        """`T @ states`."""
        result = np.empty_like(states)
        result[1:] = states[:-1]
        result[self.heads] = self._operator @ states
        return result

    def retreated(self, adjoint: Float[np.ndarray, " state"]) -> Float[np.ndarray, " state"]:
        """`Tᵀ @ adjoint`."""
        result, shifted = adjoint[self.heads] @ self.transition, adjoint.copy()
        shifted[self.heads] = 0
        result[:-1] += shifted[1:]
        return result

    def observed(self, states: Float[np.ndarray, "state *column"]) -> Float[np.ndarray, "output *column"]:
        """`C @ states`: the outputs without their sensor noise."""
        result = states[self.heads[: self.outputs]]
        if self.wandering.size:
            result[self.wandering] += states[self.heads[self.outputs :]]
        return result

    def unpacked(
        self, states: Float[np.ndarray, "draw state"], lags: int
    ) -> tuple[Float[np.ndarray, "lag draw output"], Float[np.ndarray, "draw output"]]:
        """Each output's last values, the oldest first, and its level; zero where the state has none."""
        places = self.heads[: self.outputs, None] + np.arange(lags)[::-1]
        held = places < np.append(self.heads, self.size)[1 : self.outputs + 1, None]
        levels = np.zeros((len(states), self.outputs))
        levels[:, self.wandering] = states[:, self.heads[self.outputs :]]
        return np.where(held, states[:, places * held], 0).transpose(2, 0, 1), levels

    def propagated(self, covariance: Covariance) -> Covariance:
        """`T P Tᵀ + Q`."""
        rows = self._operator @ covariance
        corner = self._operator @ rows.T + self.noise_covariance
        rows[:, 1:] = rows[:, :-1]
        rows[:, self.heads] = (corner + corner.T) / 2
        result = np.empty_like(covariance)
        result[1:, 1:] = covariance[:-1, :-1]
        result[self.heads], result[:, self.heads] = rows, rows.T
        return result

    @cached_property
    def stationary_covariance(self) -> Covariance | None:
        """With the levels at zero, by the doubling algorithm; None if the system is unstable."""
        size = self.size - len(self.wandering)
        power = self.advanced(np.eye(self.size))[:size, :size]
        covariance = self.propagated(np.zeros((self.size, self.size)))[:size, :size]
        for _ in range(_DOUBLINGS):
            if (largest := np.abs(power).max()) < 1e-7:
                return np.pad((covariance + covariance.T) / 2, (0, len(self.wandering)))
            if largest > 1e12:
                break
            covariance, power = covariance + power @ covariance @ power.T, power @ power
            power[np.abs(power) < 1e-100] = 0  # subnormal numbers are slow
        return None

    def initial_covariance(self) -> Covariance:
        """Stationary, but diffuse for the levels, and for the whole of an unstable system."""
        if self.stationary_covariance is None:
            return self.propagated(DIFFUSE * np.eye(self.size))
        covariance, levels = self.stationary_covariance.copy(), self.heads[self.outputs :]
        covariance[levels, levels] = DIFFUSE
        return covariance
