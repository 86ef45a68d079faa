"""The methods that `infer` offers, with their defaults, and the checks on its options."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from jaxvbnet._core.dense.variational import DenseFitter
from jaxvbnet._core.fitter import Fitter
from jaxvbnet._core.regression import Gamma
from jaxvbnet._core.variational.decay import Quadrature, Sampler
from jaxvbnet._core.variational.fit import TCFitter
from jaxvbnet._errors import InputError, check_choice, check_count
from jaxvbnet._model.design import Study
from jaxvbnet._model.kernels.base import Kernel
from jaxvbnet._model.kernels.tc import TC
from jaxvbnet._pipeline.methods.backward import by_backward_selection
from jaxvbnet._pipeline.methods.search import by_search, search_rounds
from jaxvbnet._pipeline.rounds import Rounds
from jaxvbnet._pipeline.stages.extend import Bends
from jaxvbnet._pipeline.stages.shortlist import FIRST_SIZE
from jaxvbnet._posterior.node import NodePosterior


@dataclass(frozen=True)
class Method:
    run: Callable[[Rounds], list[NodePosterior]]
    rounds: Callable[[Study], int]
    noise_rate: float  # of the prior on the noise, under which it is a floor. Only Algorithm 2 is bound to the paper's.
    threshold: float  # the probability above which a link is reported
    most_columns: int  # channels × lags, beyond which a network is screened
    grows_lags: bool = False

    def screens(self, channels: int, lags: int) -> bool:
        """With few lags a link costs as much as one with four. A shortlist must be well under the whole."""
        return channels * max(lags, 4) > self.most_columns and channels > 2 * FIRST_SIZE


METHODS = {
    "search": Method(
        by_search, rounds=search_rounds, noise_rate=1e-8, threshold=0.95, most_columns=600, grows_lags=True
    ),
    "backward": Method(
        by_backward_selection, rounds=lambda _: 1, noise_rate=Gamma().rate, threshold=0.5, most_columns=2000
    ),
    "keb": Method(by_backward_selection, rounds=lambda _: 1, noise_rate=1e-6, threshold=0.5, most_columns=2000),
}


def choose_fitter(
    method: str,
    kernel: Kernel | None,
    integrator: str | None,
    accelerate: bool,
    tolerance: float,
    max_iterations: int,
    seed: int,
) -> Fitter:
    if integrator is not None:
        check_choice("integrator", integrator, ("quadrature", "sampling"))
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be a positive number, not {tolerance!r}")
    check_count("max_iterations", max_iterations, least=1)
    check_count("seed", seed, least=0)
    common = TC() if kernel is None else kernel, float(tolerance), min(int(max_iterations), 2**31)

    if method == "keb":
        if integrator is not None or not accelerate:
            raise InputError("'keb' maximises over the decay: it has no integrator, and no plain updates")
        from jaxvbnet._core.empirical_bayes import EmpiricalBayes  # only this method waits for optax to be imported

        return EmpiricalBayes(*common)
    if type(common[0]) is TC:
        sampled = integrator == "sampling" or (integrator is None and method == "backward")
        return TCFitter(*common, Sampler.seeded(seed) if sampled else Quadrature(), bool(accelerate))
    if integrator == "sampling" or not accelerate:
        raise InputError(f"sampling and plain updates need the TC kernel, not {type(kernel).__name__}")
    return DenseFitter(*common)


def choose_bends(
    method: str, noise: str | None, nonlinear: bool | None, average: bool | None, cautious: bool | None
) -> Bends:
    """The paper's methods bend only to Student's t, and only when asked."""
    if noise is not None:
        check_choice("noise", noise, ("gaussian", "student"))
    switches = {"nonlinear": nonlinear, "average": average, "cautious": cautious}
    for name, value in switches.items():
        check_switch(name, value)
        if value and method != "search":
            raise InputError(f"{name} needs the method 'search', not {method!r}")
    if method != "search":
        return Bends(noise == "student", nonlinear=False, average=False, cautious=False)
    student = None if noise is None else noise == "student"
    return Bends(student, *(None if value is None else bool(value) for value in switches.values()))


def check_switch(argument: str, value: object) -> None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InputError(f"{argument} must be True, False or None, not {value!r}")


def is_double(dtype: object) -> bool:
    with suppress(TypeError, ValueError):
        if dtype is not None and (given := np.dtype(dtype)) in (np.float64, np.float32):  # type: ignore[call-overload]
            return bool(given == np.float64)
    raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}")
