"""What is said when a fit is unstable."""

import numpy as np

from jaxvbnet._errors import InputError, warn
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.effects.subnetwork import Subnetwork
from jaxvbnet._system.linear_system import LinearSystem

_BEARABLE = 10.0  # the growth over a horizon up to which the figures still say something
_ROUNDING = 1e-6
_NEARLY_UNSTABLE = 0.9  # below this growth a sample, no draws are examined
_DRAWS = 40
_REMEDY = "take logarithms of what grows, or use detrend='difference'"


def instability(part: Subnetwork, growth: float, subject: str = "the fit") -> str:
    """Empty if there is none."""
    if growth <= 1 + _ROUNDING:
        return ""
    clock = Clock.of(part.posterior, part.experiment)
    doubling = clock.words(part.posterior.step(part.experiment) * np.ceil(np.log(2) / np.log(growth) - 1e-3))
    return f"{subject} is unstable: a disturbance doubles within {doubling}"


def is_bearable(growth: float, samples: float) -> bool:
    return growth <= 1 + _ROUNDING or samples * np.log(growth) <= np.log(_BEARABLE)


def check_stable(part: Subnetwork, samples: float, changed: LinearSystem | None = None) -> None:
    """A fit that grows little over the `samples`, as that of a random walk may, gets a warning and no error."""
    growth = changed.growth()[0] if changed else part.growth
    if message := instability(part, growth, "the changed network" if changed else "the fit"):
        message += "" if changed else f"; {_REMEDY}"
        if not is_bearable(growth, samples):
            raise InputError(message)
        warn(message)
    elif growth > _NEARLY_UNSTABLE and not changed and np.isfinite(samples):
        doubtful = np.quantile(part.drawn(_DRAWS, np.random.default_rng(0)).growth(), 0.9)
        if not is_bearable(doubtful, samples):
            warn("the data do not rule out that the network is unstable, so the bands grow without bound")
