"""The methods that `infer` offers, with their defaults, and the checks on its options."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Real

from jaxvbnet._errors import InputError, check_count, listing
from jaxvbnet._inference.searching import by_search
from jaxvbnet._inference.target import Answer, Target, by_backward_selection
from jaxvbnet._variational.decay import Quadrature, Sampler
from jaxvbnet._variational.fit import Settings
from jaxvbnet._variational.regression import Gamma


@dataclass(frozen=True)
class Method:
    run: Callable[[Target, Settings], Answer]
    integrator: str
    noise_rate: float
    threshold: float  # the probability above which a link is reported

    def noise_prior(self, rows: int) -> Gamma:
        """Rounding moves the bound by about `ε · rows² / rate`, so long records need a higher floor."""
        return Gamma(rate=max(self.noise_rate, 1e-13 * rows**2))


METHODS = {
    # The rate of the noise prior is a floor under the noise. The search gains from one below the paper's.
    "search": Method(by_search, "quadrature", noise_rate=1e-6, threshold=0.95),
    "backward": Method(by_backward_selection, "sampling", noise_rate=Gamma().rate, threshold=0.5),
}


def fit_settings(integrator: str, accelerate: bool, tolerance: float, max_iterations: int, seed: int) -> Settings:
    check_choice("integrator", integrator, ("quadrature", "sampling"))
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be a positive number, not {tolerance!r}")
    check_count("max_iterations", max_iterations, least=1)
    check_count("seed", seed, least=0)
    way = Sampler.seeded(seed) if integrator == "sampling" else Quadrature()
    return Settings(way, float(tolerance), min(int(max_iterations), 2**31), bool(accelerate))


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} must be one of {listing(list(choices))}, not {value!r}")
