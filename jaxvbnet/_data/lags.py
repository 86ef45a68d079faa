"""How many lags each experiment gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxvbnet._errors import InputError, check_count, listing, warn

_FIRST = 20
_SHARE = 8  # the first `lags` samples of an experiment have no full past; spend one sample in this many
_MOST, _LARGEST_SHARE, _MOST_COLUMNS = 80, 4, 2000  # the limits when the data ask for more


def choose_lags(samples: list[int], lags: int | Sequence[int] | None, separate: bool) -> tuple[int, ...]:
    """One number for each experiment, checked against its length."""
    if lags is None:
        return tuple(_affordable([count]) for count in samples) if separate else _shared(samples)

    chosen: list[Any] = list(lags) if np.iterable(lags) else [lags] * len(samples)
    if len(chosen) != len(samples):
        raise InputError(f"lags has {len(chosen)} entries but there are {len(samples)} experiments")
    for number, (count, length) in enumerate(zip(chosen, samples, strict=True), start=1):
        check_count("lags", count, least=1)
        if length < count + 2:
            raise InputError(
                f"{count} lags need at least {count + 2} samples, but experiment {number} of {len(samples)} "
                f"has {length}; use fewer lags"
            )
    if not separate and len(set(chosen)) > 1:
        raise InputError("different lags for different experiments need separate dynamics")
    if (rows := sum(samples) - sum(chosen)) < max(chosen):
        warn(f"{max(chosen)} lags leave only {rows} samples to fit, too few to trust; use fewer lags")
    return tuple(map(int, chosen))


def usable_experiments(samples: list[int], lags: Sequence[int]) -> list[int]:
    """Those with two rows that have a full past: one for the offset, and one to fit."""
    return [number for number, (length, count) in enumerate(zip(samples, lags, strict=True)) if length >= count + 2]


def most_lags(samples: list[int], lags: tuple[int, ...], channels: int, separate: bool) -> tuple[int, ...]:
    """How far the default `lags` may grow. No experiment that is used now drops out."""
    blocks = len(samples) if separate else 1
    most = min(_MOST, int(_MOST_COLUMNS / channels / blocks**0.5))
    if separate:
        limits = [_affordable([count], most, _LARGEST_SHARE) for count in samples]
    else:
        shortest = min(samples[number] for number in usable_experiments(samples, lags))
        limits = [_affordable(samples, min(most, shortest - 2), _LARGEST_SHARE)] * len(samples)
    return tuple(map(max, lags, limits))


def _shared(samples: list[int]) -> tuple[int, ...]:
    lags = _affordable(samples)
    usable = set(usable_experiments(samples, [lags] * len(samples)))
    if short := [number + 1 for number in range(len(samples)) if number not in usable]:
        warn(
            f"experiment {listing(short)} of {len(samples)} is too short for {lags} lags and is not used; "
            f"with lags={min(samples) - 2} or fewer, all experiments count"
        )
    return (lags,) * len(samples)


def _affordable(samples: list[int], most: int = _FIRST, share: int = _SHARE) -> int:
    fitting = (lags for lags in range(most, 1, -1) if share * np.minimum(samples, lags).sum() <= sum(samples))
    return next(fitting, 1)
