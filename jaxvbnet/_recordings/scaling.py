"""Standard units, and the curved terms of nonlinear links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxvbnet._recordings.gaps import Gaps, Series

_CURVES = (lambda x: x**2 / np.sqrt(1 + (x / 3) ** 2), lambda x: np.tanh(1.5 * x))
TERMS = 1 + len(_CURVES)
_NO_NEW_SHAPE = 1e-6  # of a curve's variance; a channel with two values has no curves


@dataclass(frozen=True, eq=False)
class Standardised:
    """Each experiment is centred, and has no NaN. Column `term · channels + channel` holds a term of a channel."""

    experiments: list[Float[np.ndarray, "_sample column"]]
    levels: Float[np.ndarray, "experiment column"]  # the means that were taken out, less the first experiment's
    scale: Float[np.ndarray, " channel"]  # the standard deviation within experiments; zero for a constant channel
    known_gaps: Gaps | None

    @property
    def terms(self) -> int:
        return self.levels.shape[1] // len(self.scale)

    @cached_property
    def gaps(self) -> Gaps:
        return self.known_gaps or Gaps.of([series[:, : len(self.scale)] for series in self.experiments])

    def with_curves(self) -> "Standardised":
        """An even curve and a saturating one. Each is made orthogonal to the terms before it, with unit variance."""
        if self.terms > 1:
            return self
        x = np.vstack([series + level for series, level in zip(self.experiments, self.levels, strict=True)])
        terms = [_unit(x - x.mean(axis=0))]
        for curve in _CURVES:
            values = curve(terms[0])
            values -= values.mean(axis=0)
            for earlier in terms:
                values -= earlier * np.mean(earlier * values, axis=0)
            terms.append(_unit(values))
        curves = np.split(np.hstack(terms[1:]), np.cumsum(list(map(len, self.experiments)))[:-1])
        means = np.array([part.mean(axis=0) for part in curves])
        experiments = [
            np.hstack([old, new - new.mean(axis=0)]) for old, new in zip(self.experiments, curves, strict=True)
        ]
        return replace(self, experiments=experiments, levels=np.hstack([self.levels, means - means[0]]))


def standardised(experiments: Sequence[Series]) -> Standardised:
    columns, missing = np.arange(experiments[0].shape[1]), [np.isnan(series) for series in experiments]
    firsts = np.array([series[gone.argmin(axis=0), columns] for series, gone in zip(experiments, missing, strict=True)])
    shifted = [np.subtract(series, first, order="C") for series, first in zip(experiments, firsts, strict=True)]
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
    return Standardised(shifted, levels - levels[0], peak * sd, gaps)


def _unit(centred: Series) -> Series:
    variance = np.mean(centred**2, axis=0)
    return centred / np.sqrt(np.where(variance > _NO_NEW_SHAPE, variance, np.inf))
