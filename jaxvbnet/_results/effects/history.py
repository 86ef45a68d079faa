"""A node's excursion in a window of data, as a sum over the disturbances that caused it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import fft

from jaxvbnet._data.frames import Data
from jaxvbnet._data.gaps import Series
from jaxvbnet._errors import InputError
from jaxvbnet._results.effects.smoothing import SENSOR, WANDERING, Smoother
from jaxvbnet._results.effects.stability import check_stable
from jaxvbnet._results.effects.subnetwork import Subnetwork, further_name
from jaxvbnet._results.effects.totals import warn_of_shared_noise
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import one_experiment
from jaxvbnet._results.prediction.one_step import predictor_of, trend_of
from jaxvbnet._results.prediction.phase import settled_cycles
from jaxvbnet._results.prediction.predictor import Predictor
from jaxvbnet._results.prediction.window import rows_in_order, window
from jaxvbnet._results.preprocessing import logarithms_of
from jaxvbnet._system.added_noise import SENSOR_NOISE, WANDERING_LEVELS
from jaxvbnet._system.linear_system import LinearSystem

Parts = Float[np.ndarray, "row sample cause"]

_SHORTEST_PAST, _LONGEST_PAST = 200, 2000  # the samples before the window that are looked at
_FORGOTTEN = 1e-3  # of a disturbance
_ROUNDING = 1e-12
_DRAWS = 500


class Cause(NamedTuple):
    name: Hashable
    kind: str


class Split(NamedTuple):
    disturbances: Parts  # of the signals that reach the target
    effects: Parts  # of those on the target
    further: dict[str, Float[np.ndarray, "row sample"]]  # the rest of the target


@dataclass(frozen=True, eq=False)
class History:
    """The series are in standard units around the usual levels, and hold the window with some samples around it."""

    part: Subnetwork
    target: int  # among the part's signals
    smoother: Smoother
    curves: Float[np.ndarray, "sample signal"] | None  # what curved links add to each equation
    cycles: Float[np.ndarray, " sample"] | None  # of the target
    times: pd.Series  # the label of each sample that has one
    index: pd.Index  # of the window
    samples: Int[np.ndarray, " row"]  # of its rows

    @classmethod
    def of(
        cls, posterior: Posterior, node: Hashable, y: Data, u: Data | None, span: tuple, experiment: int | None
    ) -> "History":
        """`span` has the labels of the window's start and end."""
        target, predictor = posterior.node(node), predictor_of(posterior, experiment)
        data = one_experiment(posterior, y, u, "a window lies in", even=True)
        if not posterior.varies[target]:
            raise InputError(f"{node!r} was constant in the data that were inferred from, so nothing explains it")
        part = Subnetwork.whole(posterior, experiment or 0)
        part = (part if posterior.joint else part.upstream(target)).checked()  # a node's effects tell of its sensor
        detrend, lags = posterior.settings["detrend"], part.estimate.lags
        index, samples = _after(lags + (detrend == "difference"), *window(data, *span), span[0] is None)
        if np.isnan(data.values[samples, target]).all():
            raise InputError(f"{node!r} has no value from {index[0]} to {index[-1]}")
        first = max(samples[0] - _memory(part.upstream(target).growth) - lags, 0)
        kept = slice(first, samples[-1] + 1 + 2 * lags)
        check_stable(part.upstream(target), samples[-1] - first)
        warn_of_shared_noise(posterior)

        values = logarithms_of(posterior).taken(data.values)
        rest = values - trend_of(values, samples[0] if samples[0] > np.ptp(samples) else len(values), detrend)
        cycles = settled_cycles(posterior, data.frame.index, data.slots, rest, experiment)
        rest, point = (rest - cycles)[kept], posterior.operating_point
        levels = point.centre + point.units * _usual_levels(posterior, experiment)

        def of_signals(channels: Series, otherwise: float) -> Float[np.ndarray, "sample signal"]:
            absent = len(posterior.channels) + len(posterior.causes) - channels.shape[1]
            return np.pad(channels, [(0, 0), (0, absent)], constant_values=otherwise)[:, part.signals] / part.units

        curves = of_signals(_curves(predictor, rest), 0) if isinstance(predictor, Predictor) and point.terms else None
        labels, places = rows_in_order(data)
        return cls(
            *(part, part.place(target), Smoother(part.estimate, of_signals(rest - levels, np.nan))),
            curves=curves if curves is not None and curves.any() else None,
            cycles=cycles[kept, target] / point.units[target] if cycles[:, target].any() else None,
            times=pd.Series(labels, places - first).groupby(level=0).first(),
            index=index,
            samples=samples - first,
        )

    @cached_property
    def signals(self) -> Int[np.ndarray, " source"]:
        """Those from which a path leads to the target. They are the first causes."""
        return np.searchsorted(self.part.signals, self.part.upstream(self.part.signals[self.target]).signals)

    @cached_property
    def causes(self) -> list[Cause]:
        posterior, further = self.part.posterior, self._estimated.further
        kinds = np.searchsorted([len(posterior.nodes), len(posterior.channels)], self.part.signals, side="right")
        of_signals = [Cause(self.part.names[s], ("node", "input", "hidden")[kinds[s]]) for s in self.signals]
        return of_signals + [Cause(further_name(posterior, name), name) for name in further]

    @property
    def estimate(self) -> Float[np.ndarray, "row cause"]:
        """Each cause's part in the window, in the target's units."""
        return self._in_window(self._estimated)[0]

    def over_draws(self, function: Callable[[Parts], np.ndarray]) -> np.ndarray:
        """The function of those parts, for the estimate and then for draws."""
        rng, size = np.random.default_rng(1), self.smoother.measured.size

        def of(systems: LinearSystem) -> np.ndarray:
            return function(
                self._in_window(self._estimated if systems is self.part.estimate else self._split(systems, rng))
            )

        work = 4 * len(self.smoother.measured) * self.part.estimate.responses.size + 100 * size + self.smoother.cost
        return self.part.over_draws(of, work, held=16 * size, most=_DRAWS)

    def strongest_times(self, excursion: Float[np.ndarray, " row"]) -> list[Hashable]:
        """For each of `signals`, the label of the sample whose disturbance adds most to the excursion."""
        weights = np.bincount(self.samples, excursion, len(self.smoother.measured))
        if self._summed:
            weights = np.cumsum(weights[::-1])[::-1] * (np.arange(len(weights)) >= self.samples[0])
        leverage = _convolved(self._responses(self.part.estimate), weights[None, ::-1, None])[0, ::-1]
        gains = pd.DataFrame(leverage * self._estimated.disturbances[0]).reindex(self.times.index).dropna()
        return self.times[gains.mul(np.where(gains.sum() < 0, -1, 1)).idxmax()].tolist()

    @property
    def _summed(self) -> bool:
        return self.part.posterior.settings["detrend"] == "difference"

    def _in_window(self, split: Split) -> Parts:
        parts = np.dstack([split.effects, *split.further.values()])[:, self.samples[0] : self.samples[-1] + 1]
        parts = parts.cumsum(axis=1) if self._summed else parts
        return parts[:, self.samples - self.samples[0]] * self.part.units[self.target]

    @cached_property
    def _estimated(self) -> Split:
        return self._split(self.part.estimate, None)

    def _split(self, systems: LinearSystem, rng: np.random.Generator | None) -> Split:
        """A draw has parameters of its own, and courses from the smoother of the estimated ones."""
        courses, levels = self.smoother.courses(systems.draws, rng)
        disturbances, responses = systems.residuals(courses)[:, :, self.signals], self._responses(systems)
        true, level, further = courses[:, :, self.target], levels[:, :, self.target], {}
        earlier = true - _convolved(responses, disturbances).sum(axis=2)
        earlier *= np.abs(earlier) > _ROUNDING * np.abs(true).max()
        if self.curves is not None:
            disturbances -= self.curves[:, self.signals]
            further["curves"] = _convolved(responses, self.curves[None, :, self.signals]).sum(axis=2)
        if rng:
            disturbances[:, systems.lags :] += self._offset_errors(systems, rng)[:, None, self.signals]
        if systems.variances[0, SENSOR, self.target]:
            further[SENSOR_NOISE.option] = np.nan_to_num(self.smoother.measured[:, self.target] - true - level)
        if systems.variances[0, WANDERING, self.target]:
            further[WANDERING_LEVELS.option] = level
        if self.cycles is not None:
            further["cycles"] = np.broadcast_to(self.cycles, true.shape)
        return Split(disturbances, _convolved(responses, disturbances), further | {"earlier": earlier})

    def _responses(self, systems: LinearSystem) -> Parts:
        responses = islice(systems.reversed().impulse_responses(np.array([self.target])), len(self.smoother.measured))
        return np.stack([now[:, self.signals, 0] for now in responses], axis=1)

    def _offset_errors(self, systems: LinearSystem, rng: np.random.Generator) -> Float[np.ndarray, "row signal"]:
        """The usual levels are estimates too."""
        rows = max(self.part.posterior.operating_point.rows.sum(axis=0).max(), 1)
        return np.sqrt(systems.variances[:, 0] / rows) * rng.standard_normal((systems.draws, systems.signals))


def _after(needed: int, index: pd.Index, samples: np.ndarray, open_start: bool) -> tuple[pd.Index, np.ndarray]:
    """The rows of a window that have enough past."""
    late = samples >= needed
    if not late.any() or not (open_start or late.all()):
        raise InputError(f"a window needs {needed} samples of y before it, and that from {index[0]} has {samples[0]}")
    return index[late], samples[late]


def _memory(growth: float) -> int:
    """What happened before counts as "earlier". An unstable fit never forgets, and would only magnify more of it."""
    if growth >= 1:
        return 0
    return int(np.clip(np.log(_FORGOTTEN) / np.log(max(growth, _FORGOTTEN)), _SHORTEST_PAST, _LONGEST_PAST))


def _usual_levels(posterior: Posterior, experiment: int | None) -> Float[np.ndarray, " channel"]:
    """In standard units."""
    point = posterior.operating_point
    return point.shares(experiment).mean(axis=1) @ point.levels[:, : len(posterior.channels)]


def _curves(predictor: Predictor, values: Series) -> Float[np.ndarray, "sample node"]:
    """Zero where a source is missing."""
    curved = predictor.columns >= values.shape[1]
    links = {name: getattr(predictor, name)[curved] for name in ("targets", "columns", "levels")}
    alone = replace(predictor, **links, responses=predictor.responses[:, curved], offsets=0 * predictor.offsets)
    return np.nan_to_num(alone.one_step(values))


def _convolved(responses: Parts, disturbances: Parts) -> Parts:
    size = fft.next_fast_len(2 * (samples := responses.shape[1]), real=True)
    return fft.irfft(fft.rfft(responses, size, axis=1) * fft.rfft(disturbances, size, axis=1), size, axis=1)[
        :, :samples
    ]
