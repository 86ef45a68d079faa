"""A past and the inputs after it, from which the model runs on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._data.gaps import Series
from jaxvbnet._data.timeline import Slots
from jaxvbnet._errors import InputError
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.intervention import Intervention
from jaxvbnet._results.prediction.joint_predictor import JointPredictor
from jaxvbnet._results.prediction.one_step import predictor_of, trend_of
from jaxvbnet._results.prediction.phase import settled_cycles
from jaxvbnet._results.prediction.predictor import Predictor
from jaxvbnet._results.preprocessing import logarithms_of

Paths = Float[np.ndarray, "draw step node"]
Limits = Float[np.ndarray, "2 node"]

_MEMORY = 3  # times the lags: the past from which a missing recent value is filled in
_SPREAD_ERROR = 1.05  # of a variance, by the divisor of its sum and the values that were filled in


@dataclass(frozen=True, eq=False)
class Outlook:
    """The series are in the model's units, which are logarithms where it took them. Paths are in the user's."""

    posterior: Posterior
    predictor: Predictor | JointPredictor
    values: Series  # the nodes are NaN in the last `steps`
    trend: Series
    cycles: Series
    steps: int
    limits: Limits

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        values: Series,
        index: pd.Index,
        slots: Slots,
        ahead: range,
        experiment: int | None,
        predictor: Predictor | JointPredictor | None = None,
    ) -> "Outlook":
        """The nodes' values from the samples `ahead` on are not looked at, nor the inputs' after those."""
        predictor, detrend = predictor or predictor_of(posterior, experiment), posterior.settings["detrend"]
        if ahead.start < (needed := predictor.lags + (detrend == "difference")):
            raise InputError(f"y has {ahead.start} samples, and a forecast needs the last {needed}")
        values = values.copy()
        values[ahead.start :, : len(posterior.nodes)] = values[ahead.stop :] = np.nan
        limits, values = _limits(posterior, values), logarithms_of(posterior).taken(values)
        trend = trend_of(values, ahead.start, detrend)
        cycles = settled_cycles(posterior, index, slots, values - trend, experiment)
        used = slice(ahead.stop)
        return cls(posterior, predictor, values[used], trend[used], cycles[used], len(ahead), limits)

    @property
    def nodes(self) -> int:
        return len(self.posterior.nodes)

    @property
    def summed(self) -> bool:
        """Whether the model describes differences."""
        return self.posterior.settings["detrend"] == "difference"

    @property
    def curved(self) -> bool:
        return any(fit.curved.size for fit in self.posterior.fits)

    @cached_property
    def rest(self) -> Series:
        """What the model's equations describe."""
        return self.values - self.trend - self.cycles

    @cached_property
    def recent(self) -> slice:
        """The steps ahead, and enough of the past to fill in what is missing before them."""
        unseen = np.argmax(~np.isnan(self.values[: -self.steps, : self.nodes][::-1]), axis=0).max()
        return slice(-self.steps - unseen - _MEMORY * self.predictor.lags - 1, None)

    def futures(self, draws: int, seed: int, change: Intervention | None = None, noise: bool = True) -> Paths:
        """The estimate, and then the draws. One seed gives the same draws and noises, whatever is changed."""
        predictor, rng, recent = self.predictor, np.random.default_rng(seed), self.rest[self.recent]
        change = change or Intervention.none(self.steps, self.nodes)
        if isinstance(predictor, JointPredictor):
            mean, paths = predictor.continued(self.rest, change, len(recent), draws, rng, noise)
        else:
            mean = predictor.filled(recent, change=change)
            paths = predictor.drawn(self.posterior.fits, draws, rng).filled(recent, rng if noise else None, change)
        with np.errstate(invalid="ignore", over="ignore"):
            return self.restored(np.concatenate([paths.mean(axis=0)[None] if self.curved else mean, paths]))

    def restored(self, paths: Float[np.ndarray, "draw recent node"]) -> Paths:
        """The steps ahead, with cycles and trends put back, logarithms undone, and counts within their limits."""
        paths = paths + self.cycles[self.recent, : self.nodes]
        if self.summed:
            now = np.full_like(paths[:, 0], np.nan)
            for sample, known in enumerate(self.values[self.recent, : self.nodes]):
                now = paths[:, sample] = np.where(np.isnan(known), now + paths[:, sample], known)
        else:
            paths += self.trend[self.recent, : self.nodes]
        return np.clip(logarithms_of(self.posterior).undone(paths[:, -self.steps :]), *self.limits)

    def changed(
        self, held: Float[np.ndarray, "step channel"], cut: frozenset[tuple[int, int]]
    ) -> tuple["Outlook", Intervention]:
        """With the inputs replaced and the nodes held, wherever `held` has a value, in the user's units."""
        held, ahead, nodes = logarithms_of(self.posterior).taken(held), slice(-self.steps, None), self.nodes
        values = self.values.copy()
        values[ahead, nodes:] = np.where(np.isnan(held), values[ahead], held)[:, nodes:]
        if not self.summed:
            rest = held - self.trend[ahead] - self.cycles[ahead]
            return replace(self, values=values), Intervention(rest[:, :nodes], cut)
        last = values[-self.steps - 1]
        if (unknown := (np.isnan(last) & ~np.isnan(held).all(axis=0))[:nodes]).any():
            name = self.posterior.nodes[unknown.argmax()]
            raise InputError(
                f"the model is of differences, so to hold {name!r} the last sample of y must give its value"
            )
        sums = held - last - self.cycles[ahead].cumsum(axis=0)
        trend = trend_of(values, len(values), "difference")
        return replace(self, values=values, trend=trend), Intervention(sums[:, :nodes], cut, summed=True)


def _limits(posterior: Posterior, values: Series) -> Limits:
    """Whole numbers whose least is zero are counts. A count of at most one tells whether an event occurred.

    A short past may be quieter than usual, so that upper limit also needs the mean and spread that the fit saw to be
    those of values from 0 to 1.
    """
    nodes, point = len(posterior.nodes), posterior.operating_point
    past, mean, sd = values[:, :nodes], point.centre[:nodes], point.scale[:nodes]
    counts = (np.fmin.reduce(past) == 0) & ~(past > np.floor(past)).any(axis=0)
    events = counts & (np.fmax.reduce(past) <= 1) & (sd**2 <= _SPREAD_ERROR * mean * (1 - mean))
    return np.array([np.where(counts, 0, -np.inf), np.where(events, 1, np.inf)])
