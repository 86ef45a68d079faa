"""The joint model run on data: by the Kalman filter over the past, and freely over the future."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy import sparse

from jaxvbnet._results.joint.posterior import JointPosterior, SystemValues
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.intervention import Intervention
from jaxvbnet._system import kalman
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.continuous import ContinuousSystem
from jaxvbnet._system.state_space import StateSpace, solved_within_sample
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
        return self._run(None, start, inputs, change, rng)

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
            systems = self.joint.drawn_values(count, rng)
            offsets = rng.standard_normal((count, system.nodes)) / np.sqrt(self.rows)
            futures.append(self._run(systems, starts, inputs, change, rng if noise else None, offsets))

        # Recent gaps matter to a forecast that adds up differences. Their errors are taken as independent.
        recent = past[steps - kept :]
        gaps = np.isnan(recent[:, : system.nodes])
        recent = (kalman.smoothed(system, recent).measurements if gaps.any() else recent)[None, :, : system.nodes]
        errors = gaps * np.sqrt(system.variances.sum(axis=0)) * rng.standard_normal((draws, *gaps.shape))
        mean = np.concatenate([self._users(recent), self._run(None, state[None], inputs, change, None)], axis=1)
        return mean, np.concatenate([self._users(recent + errors), np.concatenate(futures)], axis=1)

    def _run(
        self,
        systems: SystemValues | None,  # by default the estimate
        starts: Float[np.ndarray, "draw state"],
        inputs: Float[np.ndarray, "sample input"],
        change: Intervention,
        rng: np.random.Generator | None,
        offsets: Float[np.ndarray, "draw node"] | float = 0.0,
    ) -> Paths:
        """From starts and inputs in standard units; with `rng`, under noise. `offsets` are in units of that noise."""
        system, space, draws = self.joint.system, StateSpace.of(self.joint.system), len(starts)
        nodes, channels, signals, links = system.nodes, system.channels, space.outputs, len(system.targets)
        responses, variances = systems or (system.responses[None], system.variances[None])
        responses, sds = responses * ~change.cuts(system.targets, system.sources)[:, None], np.sqrt(variances)
        immediate = np.zeros((draws, signals, signals))
        immediate[:, system.targets, system.sources] = responses[:, :, 0]
        mixing, held = solved_within_sample(immediate), np.zeros(0, int)
        into = sparse.csr_array((np.ones(links), (system.targets, np.arange(links))), shape=(signals, links))
        past, levels = space.unpacked(starts, responses.shape[2] - 1)
        poles = np.array([noise.pole for noise in ADDED_NOISES])[:, None]
        added, normal = (poles == 1) * levels[:, None, :nodes], rng.standard_normal if rng else np.zeros
        result = np.empty((draws, len(inputs), nodes))
        with np.errstate(over="ignore", invalid="ignore"):  # the caller names what diverged
            for now, known in enumerate(inputs):
                drive = normal((draws, signals))
                drive[:, :nodes] = sds[:, 0] * (drive[:, :nodes] + offsets)
                drive[:, nodes:channels] = np.where(np.isnan(known), drive[:, nodes:channels], known)
                drive += (into @ np.einsum("dlk,dlk->ld", responses[:, :, 1:], past[:, system.sources])).T
                added = poles * added + sds[:, 1:] * normal(added.shape)
                held, before = np.flatnonzero(change.holds(now)), held
                if not np.array_equal(held, before):
                    mixing = solved_within_sample(immediate * ~np.isin(np.arange(signals), held)[:, None])
                if held.size:  # at its reading, less the sensor's noise of that sample
                    added[:, :, held] *= poles
                    wanted = (change.values(result[:, :now]) - self.levels[held]) / self.units[held]
                    drive[:, held] = wanted - added[:, :, held].sum(axis=1)
                past[:, :, 1:] = past[:, :, :-1]
                past[:, :, 0] = np.einsum("dij,dj->di", mixing, drive)
                result[:, now] = self._users(past[:, :nodes, 0] + added.sum(axis=1))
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
