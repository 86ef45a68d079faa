"""Imputed values for missing ones, and how far off they may be. Only the past is used, so no link can be invented."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

Series = Float[np.ndarray, "_sample channel"]


@dataclass(frozen=True)
class Gaps:
    """Of centred experiments with unit variance. An imputed value is the last value seen, fading towards the mean."""

    missing: list[Bool[np.ndarray, "_sample channel"]]
    persistence: Float[np.ndarray, " channel"]  # the correlation of neighbouring samples

    @classmethod
    def of(cls, experiments: list[Series]) -> "Gaps":
        products, squares = np.zeros((2, experiments[0].shape[1]))
        for series in experiments:
            products += np.nansum(pairs := series[1:] * series[:-1], axis=0)
            squares += np.nansum((series[1:] ** 2 + series[:-1] ** 2) / 2 + 0 * pairs, axis=0)
        return cls([np.isnan(series) for series in experiments], products / np.where(squares > 0, squares, 1))

    def filled(self, series: Series) -> Series:
        last, age = _last_seen(np.isnan(series))
        return np.nan_to_num(np.take_along_axis(series, last, axis=0)) * self.persistence**age

    def before(self, series: Series, lags: int, channels: np.ndarray) -> Series:
        """Imputed values for the samples before the first."""
        return series[0] * self.persistence[channels] ** np.arange(lags, 0, -1)[:, None]

    def error_variance(self, experiment: int, channel: int, lags: int) -> Float[np.ndarray, " lags+sample"]:
        """The variance of each imputed value's error, from `lags` samples before the first; zero if measured."""
        missing = self.missing[experiment][:, [channel]]
        last, age = _last_seen(missing)
        ages = np.append(np.arange(lags, 0, -1), age)
        unknown = np.append(np.full(lags, missing[0, 0]), missing[last[:, 0]])
        return np.where(unknown, 1, 1 - self.persistence[channel] ** (2 * ages))


def _last_seen(missing: Bool[np.ndarray, "sample channel"]) -> tuple[np.ndarray, np.ndarray]:
    """The row of the latest measured value, or the first row if there is none, and how long ago that was."""
    row = np.arange(len(missing))[:, None]
    last = np.maximum.accumulate(np.where(missing, 0, row), axis=0)
    return last, row - last
