"""A system in continuous time, and the joint system that stands for it at one step."""

import equinox as eqx
import numpy as np
from jaxtyping import Float
from scipy import linalg

from jaxvbnet._system.state_space import DIFFUSE
from jaxvbnet._system.system import JointSystem

_POLES = 1e-200, 1 - 1e-9  # the range of a pole that has a rate; a draw may leave it
_LONGEST_SPAN = 1e4  # steps, in which every system has forgotten its past or lost all meaning


class ContinuousSystem(eqx.Module):
    """`dx = (A x + B u) dt + dw` in standard units, measured with white noise. Inputs are held between samples.

    The unit of time is the step of the joint system. In that, each node solves its own equation exactly over the step,
    with the other nodes taken to move in straight lines. So it keeps the links, the own poles and the steady-state
    gains, and holds all that is needed to come back.
    """

    coefficients: Float[np.ndarray, "node channel"]  # A, and then B
    diffusion: Float[np.ndarray, " node"]
    sensor_variances: Float[np.ndarray, " node"]

    @classmethod
    def of(cls, system: JointSystem) -> "ContinuousSystem":
        """The inverse of `sampled`."""
        sums = system.by_lag()[:, : system.nodes].sum(axis=0)
        rates = -np.log(np.clip(np.diag(sums), *_POLES))
        coefficients = sums / _mean_decay(rates)[:, None]
        np.fill_diagonal(coefficients, -rates)
        return cls(coefficients, system.variances[0] / _mean_decay(2 * rates), system.variances[1])

    def sampled(self) -> tuple[Float[np.ndarray, "node channel 2"], Float[np.ndarray, "2 node"]]:
        """The responses at lags 0 and 1, and the variances of the driving noise and of the sensors."""
        rates, nodes = -np.diag(self.coefficients), np.arange(len(self.diffusion))
        whole, present = _mean_decay(rates), np.zeros_like(self.coefficients)
        present[:, nodes] = ((1 - whole) / rates)[:, None]
        responses = self.coefficients[..., None] * np.stack([present, whole[:, None] - present], axis=-1)
        responses[nodes, nodes] = np.column_stack([np.zeros_like(rates), np.exp(-rates)])
        return responses, np.array([self.diffusion * _mean_decay(2 * rates), self.sensor_variances])

    def predictions(
        self, series: Float[np.ndarray, "sample channel"], times: Float[np.ndarray, " sample"]
    ) -> Float[np.ndarray, "sample node"]:
        """Each sample from those before it, by the Kalman filter. A missing input keeps its last value."""
        nodes, channels = self.coefficients.shape
        mean, covariance, held = np.zeros(nodes), DIFFUSE * np.eye(nodes), np.zeros(channels - nodes)
        spans, places = np.unique(np.diff(times, prepend=times[0]), return_inverse=True)
        transitions, result = list(map(self._transition, spans)), np.empty((len(series), nodes))
        for now, (row, place) in enumerate(zip(series, places, strict=True)):
            carry, push, noise = transitions[place]
            result[now] = mean = carry @ mean + push @ held
            covariance, seen = carry @ covariance @ carry.T + noise, np.flatnonzero(~np.isnan(row[:nodes]))
            spread = covariance[np.ix_(seen, seen)] + np.diag(self.sensor_variances[seen] + 1 / DIFFUSE**2)
            gain = np.linalg.solve(spread, covariance[seen]).T
            mean, covariance = mean + gain @ (row[seen] - mean[seen]), covariance - gain @ covariance[seen]
            covariance, held = (covariance + covariance.T) / 2, np.where(np.isnan(row[nodes:]), held, row[nodes:])
        return result

    def _transition(self, span: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By Van Loan's exponential of a short span, which is then doubled."""
        (nodes, channels), span = self.coefficients.shape, min(span, _LONGEST_SPAN)
        doublings = int(np.ceil(np.log2(1 + span * np.abs(self.coefficients).max())))
        drift, diffusion = np.pad(self.coefficients, [(0, channels - nodes), (0, 0)]), np.zeros((channels, channels))
        diffusion[:nodes, :nodes] = np.diag(self.diffusion)
        both = linalg.expm(np.block([[drift, diffusion], [0 * drift, -drift.T]]) * span / 2**doublings)
        carry = both[:channels, :channels]
        noise = both[:channels, channels:] @ carry.T
        for _ in range(doublings):
            carry, noise = carry @ carry, carry @ noise @ carry.T + noise
        return carry[:nodes, :nodes], carry[:nodes, nodes:], noise[:nodes, :nodes]


def _mean_decay(rates: Float[np.ndarray, " node"]) -> Float[np.ndarray, " node"]:
    """Of `exp(−rate · t)` over one step."""
    return -np.expm1(-rates) / rates
