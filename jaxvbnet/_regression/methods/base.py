"""What the driver needs from a method."""

import abc
from dataclasses import dataclass
from typing import ClassVar

from jaxvbnet._errors import InputError
from jaxvbnet._regression.rounds import Rounds
from jaxvbnet._regression.screen.shortlist import FIRST_SIZE
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._runtime.steps import Steps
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


class Method(abc.ABC):
    name: ClassVar[str]
    noise_rate: ClassVar[float]  # of the prior on the noise, under which it is a floor
    threshold: ClassVar[float]  # the probability above which a link is reported
    most_columns: ClassVar[int]  # channels × lags, beyond which a network is screened
    adapts: ClassVar[bool] = False  # whether it takes terms, and chooses lags and model from the residuals
    calibrated: ClassVar[bool] = False  # whether its log odds are posterior odds
    pads: ClassVar[bool] = False  # whether empty links cost it so little that networks can share a few sizes
    integrator: ClassVar[str] = "quadrature"  # by default

    @abc.abstractmethod
    def steps(self, rounds: Rounds) -> Steps[list[NodePosterior]]: ...

    def rounds(self, nodes: int, average: bool) -> int:
        """How many `steps` takes."""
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
