"""What the driver needs from a method."""

import abc
import math
from dataclasses import dataclass
from numbers import Real

from jaxvbnet._errors import InputError, check_choice, check_count
from jaxvbnet._regression.rounds import Rounds
from jaxvbnet._regression.screen.shortlist import FIRST_SIZE
from jaxvbnet._regression.task import MethodTraits
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._variational.decay import Quadrature, Sampler
from jaxvbnet._variational.dense.variational import DenseFitter
from jaxvbnet._variational.fit import TCFitter
from jaxvbnet._variational.fitter import Fitter
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.tc import TC


@dataclass(frozen=True)
class FitOptions:
    """For the fit of one structure."""

    kernel: Kernel
    integrator: str | None
    accelerate: bool
    tolerance: float
    max_iterations: int
    seed: int


def fit_options(
    kernel: Kernel | None, integrator: str | None, accelerate: bool, tolerance: float, max_iterations: int, seed: int
) -> FitOptions:
    if integrator is not None:
        check_choice("integrator", integrator, ("quadrature", "sampling"))
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be a positive number, not {tolerance!r}")
    check_count("max_iterations", max_iterations, least=1)
    check_count("seed", seed, least=0)
    most = min(int(max_iterations), 2**31 - 1)
    return FitOptions(
        TC() if kernel is None else kernel, integrator, bool(accelerate), float(tolerance), most, int(seed)
    )


class Method(MethodTraits, abc.ABC):
    @abc.abstractmethod
    def fit(self, rounds: Rounds) -> list[list[NodePosterior]]:
        """Each node of each network."""

    def rounds(self, nodes: int, average: bool) -> int:
        """How many `fit` takes."""
        return 1

    def fitter(self, options: FitOptions) -> Fitter:
        """Variational inference, unless a method has another way."""
        common = options.kernel, options.tolerance, options.max_iterations
        if type(options.kernel) is TC:
            sampled = (options.integrator or self.integrator) == "sampling"
            return TCFitter(*common, Sampler.seeded(options.seed) if sampled else Quadrature(), options.accelerate)
        if options.integrator == "sampling" or not options.accelerate:
            raise InputError(f"sampling and plain updates need the TC kernel, not {type(options.kernel).__name__}")
        return DenseFitter(*common)

    def screens(self, channels: int, lags: int) -> bool:
        """With few lags a link costs as much as one with four. A shortlist must be well under the whole."""
        return channels * max(lags, 4) > self.most_columns and channels > 2 * FIRST_SIZE
