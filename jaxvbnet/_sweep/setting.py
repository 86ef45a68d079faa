"""One kind of experiment, and the case that it gives in each trial."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._errors import InputError, check_count
from jaxvbnet._simulation.state_space import StateSpace

_FRESH_SAMPLES = 300


@dataclass(frozen=True)
class Setting:
    """A kind of network, and how it is recorded.

    Attributes:
        name: Labels the setting's rows.
        network: A fixed `StateSpace`, or a function such as `random_network` that draws one from `seed=`.
        samples: The length of the recording, or several lengths.
        snr: In decibels, as in `StateSpace.simulate`.
        known_wiring: Whether the methods are told which input enters which node.
    """

    name: str
    network: StateSpace | Callable[..., StateSpace]
    samples: int | Sequence[int]
    _: KW_ONLY
    snr: float = 10.0
    known_wiring: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"a setting's name must be text, not {self.name!r}")
        if not (isinstance(self.network, StateSpace) or callable(self.network)):
            raise InputError(f"network must be a StateSpace or a function that draws one, not {self.network!r}")
        if callable(self.network):
            try:
                inspect.signature(self.network).bind(seed=0)
            except (TypeError, ValueError) as error:
                raise InputError(f"the network of {self.name!r} must take seed= and nothing else: {error}") from error
        if not isinstance(self.snr, Real) or not self.snr > -np.inf:
            raise InputError(f"snr must be a number of decibels, not {self.snr!r}")
        if not lengths(self):
            raise InputError(f"the setting {self.name!r} needs at least one number of samples")


class Recording(NamedTuple):
    y: Float[np.ndarray, "sample node"]
    u: Float[np.ndarray, "sample input"]


@dataclass(frozen=True)
class Case:
    """Trial `k` has the same network at every length, and the same recording for every method."""

    setting: Setting
    samples: int
    seed: int
    trial: int

    def system(self) -> StateSpace:
        network = self.setting.network
        system = network if isinstance(network, StateSpace) else network(seed=self._generator(0))
        if not isinstance(system, StateSpace):
            raise InputError(f"the network of {self.setting.name!r} must return a StateSpace, not {system!r}")
        return system

    def wiring(self, system: StateSpace) -> Bool[np.ndarray, "node input"] | None:
        return system.input_links if self.setting.known_wiring and system.input_links.size else None

    def recording(self, system: StateSpace) -> Recording:
        return Recording(*system.simulate(self.samples, snr=self.setting.snr, seed=self._generator(1)))

    def fresh_recording(self, system: StateSpace, lags: int) -> Recording:
        return Recording(*system.simulate(lags + _FRESH_SAMPLES, snr=self.setting.snr, seed=self._generator(2)))

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.trial, purpose])


def lengths(setting: Setting) -> list[int]:
    given = np.array(setting.samples, dtype=object).ravel()
    for samples in given:
        check_count("samples", samples, least=1)
    return list(map(int, given))
