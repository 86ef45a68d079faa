"""Standard units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.events import Shares, event_shares
from jaxvbnet._data.gaps import Gaps, Series


@dataclass(frozen=True, eq=False)
class Standardised:
    """Each experiment is centred, and has no NaN. It lies in memory by columns, since most work takes a few."""

    experiments: list[Series]
    levels: Float[np.ndarray, "experiment channel"]  # the means that were taken out
    centre: Float[np.ndarray, " channel"]  # what a level of zero is in the user's units; NaN if unknown
    scale: Float[np.ndarray, " channel"]  # the standard deviation within experiments; zero for a constant channel
    known_gaps: Gaps | None
    known_events: Shares | None = field(default=None, kw_only=True)  # from before a trend or cycle was taken out

    @cached_property
    def gaps(self) -> Gaps:
        return self.known_gaps or Gaps.of(self.experiments)

    @cached_property
    def events(self) -> Shares:
        if self.known_events is not None:
            return self.known_events
        if not self.known_gaps:
            return event_shares(self.experiments)
        return event_shares(
            [
                np.where(gone, np.nan, experiment)
                for experiment, gone in zip(self.experiments, self.gaps.missing, strict=True)
            ]
        )

    def stacked(self) -> Series:
        """The experiments end to end, each at its own level."""
        return np.vstack([series + level for series, level in zip(self.experiments, self.levels, strict=True)])


def standardised(experiments: Sequence[Series]) -> Standardised:
    columns, missing = np.arange(experiments[0].shape[1]), [np.isnan(series) for series in experiments]
    firsts = np.array([series[gone.argmin(axis=0), columns] for series, gone in zip(experiments, missing, strict=True)])
    shifted = [np.subtract(series, first, order="F") for series, first in zip(experiments, firsts, strict=True)]
    counts = np.array([len(gone) - gone.sum(axis=0) for gone in missing])
    for series, gone in zip(shifted, missing, strict=True):
        series[gone] = 0  # like every value of a constant channel
    peak = np.max([np.maximum(series.max(axis=0), -series.min(axis=0)) for series in shifted], axis=0)
    unit = np.where(peak > 0, peak, 1)  # so that no square overflows
    means = np.empty(counts.shape)
    for number, (series, gone) in enumerate(zip(shifted, missing, strict=True)):
        series /= unit
        means[number] = series.sum(axis=0) / np.maximum(counts[number], 1)
        series -= means[number]
        series[gone] = 0
    sd = np.sqrt(sum(np.einsum("tc,tc->c", series, series) for series in shifted) / np.maximum(counts.sum(axis=0), 1))
    for series in shifted:
        series /= np.where(peak > 0, sd, 1)
    origin = firsts[np.isnan(firsts).argmin(axis=0), columns]
    levels = np.nan_to_num((firsts - origin) / unit + means) / np.where(peak > 0, sd, np.inf)
    gaps = None
    if any(gone.any() for gone in missing):
        holed = [np.where(gone, np.nan, series) for series, gone in zip(shifted, missing, strict=True)]
        gaps = Gaps.of(holed)
        shifted = list(map(gaps.filled, holed))
    centre = origin + levels[0] * peak * sd
    return Standardised(shifted, levels - levels[0], centre, peak * sd, gaps)
