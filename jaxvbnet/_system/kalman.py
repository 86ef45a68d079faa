"""The Kalman filter and smoother of a joint system. Series are in standard units, with NaN for a missing value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dtrtri

from jaxvbnet._errors import InputError
from jaxvbnet._system.state_space import DIFFUSE, Covariance, StateSpace
from jaxvbnet._system.system import JointSystem

Series = Float[np.ndarray, "sample channel"]

_SETTLED = 1e-7  # the relative change in the state's variances below which the gain is reused
_JITTER = 1e-13  # relative to the largest variance
_MOST_STEPS = 20_000  # in search of the steady gain
_STORED = 2**24  # numbers; beyond that the smoother computes its gains a second time


class Smoothed(NamedTuple):
    """Posterior means, given all the samples."""

    causes: Float[np.ndarray, "sample cause"]
    measurements: Series  # as given, with the gaps filled


class Filtered(NamedTuple):
    predictions: Float[np.ndarray, "sample node"]  # from the samples before, with the present inputs at zero
    mean: Float[np.ndarray, " state"]  # of the last sample's state
    covariance: Covariance


@dataclass(frozen=True, eq=False)
class Gain:
    """The part of a measurement update that does not depend on the values."""

    seen: Int[np.ndarray, " seen"]
    cross: Float[np.ndarray, "output state"]  # C P
    whitener: Float[np.ndarray, "seen seen"]  # the inverse Cholesky factor of the innovations' covariance
    weights: Float[np.ndarray, "seen state"]  # what each whitened innovation adds to the state
    log_determinant: float  # of the whitener

    @classmethod
    def of(cls, space: StateSpace, covariance: Covariance, seen: Int[np.ndarray, " seen"]) -> "Gain":
        cross = space.observed(covariance)
        if not seen.size:
            return cls(seen, cross, np.zeros((0, 0)), cross[seen], 0.0)
        rows = cross[seen]
        innovations = space.observed(rows.T)[seen]
        innovations.flat[:: len(seen) + 1] += space.sensor_variances[seen] + _JITTER * innovations.max()
        root, failed = dpotrf(innovations, lower=True)
        if failed or not np.isfinite(log_determinant := -np.log(root.diagonal()).sum()):
            raise InputError("the Kalman filter broke down: the model is unstable over a gap, or has no noise")
        whitener = dtrtri(root, lower=True)[0]
        return cls(seen, cross, whitener, whitener @ rows, log_determinant)

    def updated(self, covariance: Covariance) -> Covariance:
        if not self.seen.size:
            return covariance
        return dgemm(-1.0, self.weights.T, self.weights.T, 1.0, covariance.T, trans_b=True).T


class Step(NamedTuple):
    expected: Float[np.ndarray, " output"]  # from the samples before
    innovations: Float[np.ndarray, " seen"]  # whitened
    gain: Gain
    mean: Float[np.ndarray, " state"]  # after the update
    covariance: Covariance  # before it


def log_likelihood(system: JointSystem, series: Series) -> float:
    """The exact log density of the nodes' measurements, given the inputs.

    The start is stationary. A wandering level's first value has a flat prior of density one.
    """
    space = StateSpace.of(system)
    total = sum(
        step.gain.log_determinant
        - (step.innovations @ step.innovations + len(step.innovations) * np.log(2 * np.pi)) / 2
        for step in steps(space, series)
    )
    inputs, levels = series[:, system.nodes :], np.sum(~np.isnan(series[:, space.wandering]).all(axis=0))
    return float(total + np.nansum(inputs**2 + np.log(2 * np.pi)) / 2 + levels * np.log(2 * np.pi * DIFFUSE) / 2)


def filtered(system: JointSystem, series: Series) -> Filtered:
    """The predictions one step ahead, and the state at the end."""
    space, predictions = StateSpace.of(system), np.empty((len(series), system.nodes))
    for row, step in zip(predictions, steps(space, series), strict=True):
        row[:] = step.expected[: system.nodes]
    return Filtered(predictions, step.mean, step.gain.updated(step.covariance))


def smoothed(system: JointSystem, series: Series) -> Smoothed:
    """By the backward recursion of Bryson and Frazier, which needs the gains but not the state's covariances."""
    space = StateSpace.of(system)
    starts: list[tuple[int, Step | None]] = [(0, None)]
    block: list[tuple[np.ndarray, np.ndarray, Gain]] = []
    stored, last = 0, None
    for now, step in enumerate(steps(space, series)):
        if stored > _STORED:
            starts.append((now, last))
            block, stored = [], 0
        block.append(step[:3])
        stored += 0 if last and step.gain is last.gain else 2 * step.gain.cross.size
        last = step

    means, adjoint, end = np.empty((len(series), space.outputs)), np.zeros(space.size), len(series)
    observation = space.observed(np.eye(space.size))
    for start, before in reversed(starts):
        block = block or [step[:3] for step in steps(space, series[start:end], before)]
        for now in reversed(range(start, end)):
            expected, innovations, gain = block.pop()
            adjoint = space.retreated(adjoint)
            adjoint += (innovations - gain.weights @ adjoint) @ gain.whitener @ observation[gain.seen]
            means[now] = expected + gain.cross @ adjoint
        end = start
    return Smoothed(means[:, system.channels :], np.where(np.isnan(series), means[:, : system.channels], series))


def steady_gain(space: StateSpace) -> Float[np.ndarray, "state channel"]:
    """What each channel's innovation adds to the state, after a long record without gaps."""
    covariance, seen = space.initial_covariance(), np.flatnonzero(space.measurable)
    for _ in range(_MOST_STEPS):
        gain = Gain.of(space, covariance, seen)
        before, covariance = covariance, space.propagated(gain.updated(covariance))
        if _has_settled(before, covariance):
            break
    result = np.zeros((space.size, len(space.measurable)))
    result[:, seen] = gain.weights.T @ gain.whitener
    return result


def steps(space: StateSpace, series: Series, step: Step | None = None) -> Iterator[Step]:
    """From the start, or from the sample after `step`."""
    if series.ndim != 2 or series.shape[1] != len(space.measurable) or not len(series) or np.isinf(series).any():
        raise InputError(f"the series must have samples of {len(space.measurable)} channels, none of them infinite")
    known, settled = ~np.isnan(series) & space.measurable, False
    repeats = np.append(False, (known[1:] == known[:-1]).all(axis=1)).tolist()
    for values, is_known, repeated in zip(series, known, repeats, strict=True):
        if step is None:
            mean, covariance = np.zeros(space.size), space.initial_covariance()
            gain = Gain.of(space, covariance, np.flatnonzero(is_known))
        elif settled and repeated:
            mean, covariance, gain = space.advanced(step.mean), step.covariance, step.gain
        else:
            mean, covariance = space.advanced(step.mean), space.propagated(step.gain.updated(step.covariance))
            gain = Gain.of(space, covariance, step.gain.seen if repeated else np.flatnonzero(is_known))
            settled = repeated and _has_settled(step.covariance, covariance)
        expected = space.observed(mean)
        innovations = gain.whitener @ (values[gain.seen] - expected[gain.seen])
        yield (step := Step(expected, innovations, gain, mean + innovations @ gain.weights, covariance))


def _has_settled(before: Covariance, after: Covariance) -> bool:
    variances = after.diagonal()
    return bool((np.abs(variances - before.diagonal()) <= _SETTLED * variances + 10 * _JITTER).all())
