"""The joint model run on data: by the Kalman filter over the past, and freely over the future."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.intervention import Intervention
from jaxvbnet._system import kalman
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.continuous import ContinuousSystem
from jaxvbnet._system.linear_system import LinearSystem, Run
from jaxvbnet._system.state_space import StateSpace
from jaxvbnet._system.system import JointSystem

Values = Float[np.ndarray, "sample channel"]
Paths = Float[np.ndarray, "draw sample node"]

_DRAWS_AT_ONCE = 200


class _Filter:
    """It goes on from its last run if the series begins in the same way, as from one origin to the next."""

    def __init__(self, system: JointSystem) -> None:
        self.space, self.series = StateSpace.of(system), np.zeros((0, system.channels))
        self.step: kalman.Step | None = None

    def state(self, series: Values) -> tuple[Float[np.ndarray, " state"], Float[np.ndarray, "state state"]]:
        """The mean after the last sample, and a root of the covariance."""
        done = len(self.series) * np.array_equal(series[: len(self.series)], self.series, equal_nan=True)
        if done < len(series):
            (self.step,) = deque(kalman.steps(self.space, series[done:], self.step if done else None), maxlen=1)
        assert self.step is not None
        self.series, (variances, axes) = series, np.linalg.eigh(self.step.gain.updated(self.step.covariance))
        return self.step.mean, axes * np.sqrt(np.maximum(variances, 0))


@dataclass(frozen=True, eq=False)
class JointPredictor:
    """It takes and gives the user's units."""

    joint: JointPosterior
    levels: Float[np.ndarray, " channel"]
    units: Float[np.ndarray, " channel"]
    rows: int  # that the levels are known from
    lags: int

    @classmethod
    def of(cls, posterior: Posterior, experiment: int | None) -> "JointPredictor":
        """Without an `experiment` the levels are averaged."""
        assert posterior.joint is not None
        posterior.block(experiment or 0)  # for its check
        point, nodes = posterior.operating_point, len(posterior.nodes)
        shares = point.shares(experiment)
        levels = np.append(np.sum(shares * point.offsets, axis=0), shares.mean(axis=1) @ point.levels[:, nodes:])
        rows = max(point.rows.sum(axis=0).max(), 1)
        return cls(posterior.joint, point.centre + point.units * levels, point.units, rows, posterior.lags[0])

    def standard(self, values: Values) -> Values:
        return (values - self.levels) / self.units

    def one_step(self, values: Values, present_inputs: bool) -> Float[np.ndarray, "sample node"]:
        system, series = self.joint.system, self.standard(values)
        inputs = series[:, system.nodes :]
        guessed = _extrapolated(np.nan_to_num(inputs))
        present = np.where(np.isnan(inputs), guessed, inputs) if present_inputs else guessed
        feedthrough = StateSpace.of(system).mixing[: system.nodes, system.nodes : system.channels]
        return self._users(kalman.filtered(system, series).predictions + present @ feedthrough.T)

    def at_times(self, values: Values, times: Float[np.ndarray, " sample"]) -> Float[np.ndarray, "sample node"]:
        """As `one_step`, by the system in continuous time that this one stands for."""
        return self._users(ContinuousSystem.of(self.joint.system).predictions(self.standard(values), times))

    def simulated(self, values: Values, rng: np.random.Generator | None) -> Paths:
        """From a past at the levels, under the inputs in `values`."""
        system = self.joint.system
        start = np.zeros((1, StateSpace.of(system).size))
        inputs, change = self.standard(values)[:, system.nodes :], Intervention.none(len(values), system.nodes)
        return self._run(system.linear(), start, inputs, change, rng)

    def continued(
        self, values: Values, change: Intervention, kept: int, draws: int, rng: np.random.Generator, noise: bool
    ) -> tuple[Paths, Paths]:
        """The mean and draws of the last `kept` samples, of which those of the `change` lie in the future.

        Each draw has parameters of its own, and a present state from the filter of the estimated ones.
        """
        system, series, steps = self.joint.system, self.standard(values), len(change.held)
        past, inputs = series[:-steps], series[-steps:, system.nodes :]
        (state, root), futures = self._filter.state(past), []
        for done in range(0, draws, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, draws - done)
            starts = state + rng.standard_normal((count, len(state))) @ root.T
            drawn = self.joint.drawn_system(count, rng)
            offsets = rng.standard_normal((count, system.nodes)) / np.sqrt(self.rows)
            futures.append(self._run(drawn, starts, inputs, change, rng if noise else None, offsets))

        # Recent gaps matter to a forecast that adds up differences. Their errors are taken as independent.
        recent = past[steps - kept :]
        gaps = np.isnan(recent[:, : system.nodes])
        recent = (kalman.smoothed(system, recent).measurements if gaps.any() else recent)[None, :, : system.nodes]
        errors = gaps * np.sqrt(system.variances.sum(axis=0)) * rng.standard_normal((draws, *gaps.shape))
        future = self._run(system.linear(), state[None], inputs, change, None)
        mean = np.concatenate([self._users(recent), future], axis=1)
        return mean, np.concatenate([self._users(recent + errors), np.concatenate(futures)], axis=1)

    def _run(
        self,
        system: LinearSystem,
        starts: Float[np.ndarray, "draw state"],
        inputs: Float[np.ndarray, "sample input"],
        change: Intervention,
        rng: np.random.Generator | None,
        offsets: Float[np.ndarray, "draw node"] | float = 0.0,
    ) -> Paths:
        """From starts and inputs in standard units; with `rng`, under noise. `offsets` are in units of that noise."""
        nodes, channels, draws = self.joint.system.nodes, self.joint.system.channels, len(starts)
        system, sds = (
            system.without(change.cuts(system.targets, system.sources)),
            np.sqrt(system.variances[..., :nodes]),
        )
        past, levels = StateSpace.of(self.joint.system).unpacked(starts, system.lags)
        run, within_sample, held = Run(system, past), system, np.zeros(0, int)
        poles = np.array([noise.pole for noise in ADDED_NOISES])[:, None]
        added, normal = (poles == 1) * levels[:, None, :nodes], rng.standard_normal if rng else np.zeros
        result = np.empty((draws, len(inputs), nodes))
        with np.errstate(over="ignore", invalid="ignore"):  # the caller names what diverged
            for now, known in enumerate(inputs):
                drive = normal((draws, system.signals))
                drive[:, :nodes] = sds[:, 0] * (drive[:, :nodes] + offsets)
                drive[:, nodes:channels] = np.where(np.isnan(known), drive[:, nodes:channels], known)
                drive += run.from_past()
                added = poles * added + sds[:, 1:] * normal(added.shape)
                held, before = np.flatnonzero(change.holds(now)), held
                if not np.array_equal(held, before):
                    within_sample = system.without(np.isin(system.targets, held))
                if held.size:  # at its reading, less the sensor's noise of that sample
                    added[:, :, held] *= poles
                    wanted = (change.values(result[:, :now]) - self.levels[held]) / self.units[held]
                    drive[:, held] = wanted - added[:, :, held].sum(axis=1)
                present = run.append(within_sample.solved(drive))
                result[:, now] = self._users(present[:, :nodes] + added.sum(axis=1))
        return result

    @cached_property
    def _filter(self) -> _Filter:
        return _Filter(self.joint.system)

    def _users(self, nodes: Float[np.ndarray, "*sample node"]) -> Float[np.ndarray, "*sample node"]:
        with np.errstate(over="ignore"):
            return self.levels[: nodes.shape[-1]] + self.units[: nodes.shape[-1]] * nodes


def _extrapolated(inputs: Float[np.ndarray, "sample input"]) -> Float[np.ndarray, "sample input"]:
    """Each value from the one before, by a first-order autoregression on the samples before it."""
    last, before = (np.pad(inputs, [(lag, 0), (0, 0)])[: len(inputs)] for lag in (1, 2))
    return last * np.clip(np.cumsum(last * before, axis=0) / (1 + np.cumsum(before**2, axis=0)), -1, 1)
