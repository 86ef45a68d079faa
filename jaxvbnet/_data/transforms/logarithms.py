"""Logarithms of channels that cannot be negative, and the way back."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.frames import Names
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._errors import InputError, first_few, listing

LogOption: TypeAlias = bool | str | Sequence[Hashable] | None
Values = Float[np.ndarray, "*sample channel"]


@dataclass(frozen=True)
class Logarithms:
    """`log(value + shift)` of some channels. Values may hold only the first channels, which are the nodes."""

    channels: Names
    shifts: dict[int, float]  # by channel

    @classmethod
    def of(cls, recordings: Recordings, option: LogOption) -> "Logarithms":
        wanted = stated_names(option)
        wanted = recordings.nodes if wanted is None else wanted
        known: dict[Hashable, int] = {
            str(name): place for place, name in enumerate(recordings.channels)
        }  # as settings spell them
        known |= {name: place for place, name in enumerate(recordings.channels)}
        if unknown := [name for name in wanted if name not in known]:
            raise InputError(f"log names {listing(unknown)}, but the channels are {listing(recordings.channels)}")
        places = sorted({known[name] for name in wanted})
        columns = {
            place: np.concatenate([experiment[:, place] for experiment in recordings.experiments]) for place in places
        }
        return cls(recordings.channels, {place: _shift(values) for place, values in columns.items()})

    def applied(self, recordings: Recordings) -> Recordings:
        return replace(recordings, experiments=tuple(map(self.taken, recordings.experiments)))

    def taken(self, values: Values) -> Values:
        result = values.copy() if self.shifts else values
        for place, shift in self._within(values):
            if (bad := (values[..., place] < 0) | (values[..., place] + shift == 0)).any():
                value, name = values[..., place][bad].min(), self.channels[place]
                why = (
                    "log takes no negative values"
                    if value < 0
                    else "it had no zero in the data that were inferred from"
                )
                raise InputError(f"{name!r} has the value {value:.6g}, which has no logarithm; {why}")
            result[..., place] = np.log(values[..., place] + shift)
        return result

    def undone(self, values: Values) -> Values:
        """Never below zero."""
        result = values.copy() if self.shifts else values
        for place, shift in self._within(values):
            with np.errstate(over="ignore"):
                result[..., place] = np.maximum(np.exp(values[..., place]) - shift, 0)
        return result

    def remarks(self) -> tuple[str, ...]:
        """For the summary."""
        parts = [f"{self.channels[place]!r}" + f" + {shift:.3g}" * (shift > 0) for place, shift in self.shifts.items()]
        return (f"In logarithms: {first_few(parts, 8)}",) if parts else ()

    def _within(self, values: Values) -> list[tuple[int, float]]:
        return [(place, shift) for place, shift in self.shifts.items() if place < values.shape[-1]]


def stated_names(option: object) -> Names | None:
    """None stands for all nodes."""
    if option is None or isinstance(option, bool | np.bool_):
        return None if option else ()
    if isinstance(option, str):
        return (option,)
    if not isinstance(option, Iterable) or iter(option) is option or not all(isinstance(n, Hashable) for n in option):
        raise InputError(f"log must be True, False, or a list of names of channels, not {option!r}")
    return tuple(option)


def _shift(values: Float[np.ndarray, " sample"]) -> float:
    """Stahel's rule, from the quartiles of the positive values: it is in their unit, and makes no outlier of a zero."""
    if not (values == 0).any():
        return 0.0
    if not (positive := values[values > 0]).size:
        return 1.0
    lower, upper = np.quantile(positive, [0.25, 0.75])
    return float(lower * (lower / upper))
