"""One kind of experiment, and the case that it gives in each trial."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxvbnet._errors import InputError, check_count
from jaxvbnet._simulation.state_space import StateSpace

_FRESH_SAMPLES = 300


@dataclass(frozen=True)
class Setting:
    """A kind of network, and how it is recorded.

    Attributes:
        name: Labels the setting's rows.
        network: A fixed `StateSpace`, or a function such as `random_network` that draws one from `seed=`. Or a function
            such as `imperfect_recording` that makes a whole recording from `samples=` and `seed=`: any object with
            `y` and the true `links`, and perhaps `u`, `input_links` and `times`. It gets `snr=` too, if it takes that.
        samples: The length of the recording, or several lengths.
        snr: In decibels, as in `StateSpace.simulate`; or several such.
        known_wiring: Whether the library's methods are told which input enters which node.
    """

    name: str
    network: StateSpace | Callable[..., object]
    samples: int | Sequence[int]
    _: KW_ONLY
    snr: float | Sequence[float] = 10.0
    known_wiring: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"a setting's name must be text, not {self.name!r}")
        if not (isinstance(self.network, StateSpace) or callable(self.network)):
            raise InputError(f"network must be a StateSpace or a function that draws one, not {self.network!r}")
        if callable(self.network):
            try:
                inspect.signature(self.network).bind(seed=0, **dict.fromkeys(_further_arguments(self)))
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"the network of {self.name!r} must take seed=, and need no more than samples=: {error}"
                ) from error
        if not lengths(self):
            raise InputError(f"the setting {self.name!r} needs at least one number of samples")
        noise_levels(self)


class Recording(NamedTuple):
    y: Float[np.ndarray, "sample node"]
    u: Float[np.ndarray, "sample input"] | None
    times: Float[np.ndarray, " sample"] | None = None

    @property
    def as_given(self) -> tuple[Any, Any]:
        """To a method: arrays, or frames if the samples have times."""
        if self.times is None:
            return self.y, self.u
        times = pd.Index(self.times, name="time")
        return pd.DataFrame(self.y, times), None if self.u is None else pd.DataFrame(self.u, times)


class Drawn(NamedTuple):
    """One trial's data and their truth."""

    seen: Recording
    links: Bool[np.ndarray, "node node"]
    wiring: Bool[np.ndarray, "node input"] | None  # if the methods may know it
    system: StateSpace | None

    @property
    def facts(self) -> list[object]:
        """What tells it from any other of its case. Checkpoints hold their digest, so they must never change."""
        if (system := self.system) is not None:
            return [system.nodes, system.a, system.b_u, system.b_e]
        # The last digits of a simulation can differ between machines.
        parts = (
            np.ascontiguousarray(array, "<f4") for array in (*self.seen, self.links, self.wiring) if array is not None
        )
        return [hashlib.sha256(part.data).hexdigest() for part in parts]


@dataclass(frozen=True)
class Case:
    """Trial `k` has the same network at every length and noise level, and the same recording for every method."""

    setting: Setting
    samples: int
    seed: int
    trial: int
    snr: float | None  # none if the setting's recordings do not take it

    def drawn(self) -> Drawn:
        setting, made = self.setting, self.setting.network
        if callable(made):
            given = {name: getattr(self, name) for name in _further_arguments(setting)}
            made = made(seed=self._generator(0), **given)  # type: ignore[assignment]
        if isinstance(made, StateSpace):
            wiring = made.input_links if setting.known_wiring and made.input_links.size else None
            return Drawn(self._simulated(made, self.samples, purpose=1), made.links, wiring, made)
        if not (hasattr(made, "y") and hasattr(made, "links")):
            raise InputError(
                f"the network of {setting.name!r} must return a StateSpace, or a recording with y and links, "
                f"not {made!r}"
            )
        return self._checked(made)

    def fresh_recording(self, system: StateSpace, lags: int) -> Recording:
        return self._simulated(system, lags + _FRESH_SAMPLES, purpose=2)

    def _simulated(self, system: StateSpace, samples: int, purpose: int) -> Recording:
        snr = float(np.ravel(self.setting.snr)[0]) if self.snr is None else self.snr
        y, u = system.simulate(samples, snr=snr, seed=self._generator(purpose))
        return Recording(y, u if u.size else None)

    def _checked(self, made: Any) -> Drawn:  # noqa: ANN401
        name, y, links = self.setting.name, np.array(made.y, float), np.asarray(made.links)
        if y.ndim != 2 or len(y) != self.samples or "samples" not in _further_arguments(self.setting):
            raise InputError(
                f"the recording of {name!r} must take samples=, and its y must be ({self.samples}, nodes); "
                f"it is {y.shape}"
            )
        if links.shape != (y.shape[1],) * 2 or not np.isin(links, (0, 1)).all():
            raise InputError(
                f"the links of {name!r} must be booleans of shape {(y.shape[1],) * 2}, as [target, source]"
            )
        u, times, wiring = (getattr(made, part, None) for part in ("u", "times", "input_links"))
        u = None if u is None or not np.size(u) else np.array(u, float).reshape(len(u), -1)
        if self.setting.known_wiring and u is not None and wiring is None:
            raise InputError(f"known_wiring needs the recording of {name!r} to have input_links")
        wiring = np.asarray(wiring) if self.setting.known_wiring and u is not None else None
        return Drawn(Recording(y, u, None if times is None else np.asarray(times)), links.astype(bool), wiring, None)

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.trial, purpose])


def lengths(setting: Setting) -> list[int]:
    given = np.array(setting.samples, dtype=object).ravel()
    for samples in given:
        check_count("samples", samples, least=1)
    return list(map(int, given))


def noise_levels(setting: Setting) -> list[float | None]:
    given, taken = np.array(setting.snr, dtype=object).ravel(), _further_arguments(setting)
    if not given.size or not all(isinstance(snr, Real) and float(snr) > -np.inf for snr in given):
        raise InputError(f"snr must be a number of decibels, or several, not {setting.snr!r}")
    if taken != ["samples"]:
        return list(map(float, given))
    if len(given) > 1:
        raise InputError(f"the recording of {setting.name!r} takes no snr=, so it cannot have several")
    return [None]


def _further_arguments(setting: Setting) -> list[str]:
    """Those that a function of whole recordings is given, beside the seed."""
    parameters = inspect.signature(setting.network).parameters if callable(setting.network) else {}
    return [name for name in ("samples", "snr") if name in parameters and "samples" in parameters]
