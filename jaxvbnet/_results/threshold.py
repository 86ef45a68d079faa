"""Where to draw the line between reported links and the rest, and which links come closest to it."""

import heapq
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, logit

from jaxvbnet._errors import InputError
from jaxvbnet._results.posterior import Posterior

Counted = tuple[Float[np.ndarray, " value"], Int[np.ndarray, " value"]]  # log odds, and how many links have each


class Miss(NamedTuple):
    log_odds: float
    source: int
    target: int


def cutoff(odds: Iterable[Counted], probability: float | None, false_discovery_rate: float | None) -> float:
    """The log odds above which links are reported."""
    if probability is not None and false_discovery_rate is None:
        return float(logit(_share("probability", probability)))
    if probability is not None or false_discovery_rate is None:
        raise InputError("give either a probability or a false_discovery_rate")

    rate = _share("false_discovery_rate", false_discovery_rate)
    # Tied links come in together or not at all.
    values, shared_by = map(np.concatenate, zip(*odds, strict=True))
    is_open = np.isfinite(values) & (shared_by > 0)
    negated, places = np.unique(-values[is_open].astype(float), return_inverse=True)
    counts = np.bincount(places, shared_by[is_open])
    within = -negated[np.cumsum(counts * expit(negated)) <= rate * np.cumsum(counts)]
    return float(np.min(np.nextafter(within, -np.inf), initial=-logit(rate)))


def nearest_misses(posterior: Posterior, count: int) -> list[Miss]:
    """The most probable links that are possible and not reported, without a matrix of all pairs."""

    def misses() -> Iterator[Miss]:
        for target, fit in enumerate(posterior.fits):
            log_odds = fit.odds.values.astype(float)
            sources = fit.odds.listed if fit.odds.listed.size else np.arange(len(log_odds))
            below = np.flatnonzero(np.isfinite(log_odds) & (log_odds <= posterior.cutoff) & (sources != target))
            for place in below[np.argsort(-log_odds[below], kind="stable")[:count]]:
                yield Miss(float(log_odds[place]), int(sources[place]), target)

    return heapq.nlargest(count, misses(), key=lambda miss: miss.log_odds)


def _share(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < value < 1:
        raise InputError(f"{name} must be between 0 and 1, not {value!r}")
    return float(value)
