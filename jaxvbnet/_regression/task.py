"""How a network is to be fitted, and with what means."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from jaxvbnet._model.specification import Specification
from jaxvbnet._variational.fitter import Fitter

if TYPE_CHECKING:
    from distributed import Client


class MethodTraits:
    """What the steps of a fit need to know of the method that takes them."""

    name: ClassVar[str]
    noise_rate: ClassVar[float]  # of the prior on the noise, under which it is a floor
    threshold: ClassVar[float]  # the probability above which a link is reported
    most_columns: ClassVar[int]  # channels × lags, beyond which a network is screened
    adapts: ClassVar[bool] = False  # whether it takes terms, and chooses lags and model from the residuals
    calibrated: ClassVar[bool] = False  # whether its log odds are posterior odds
    pads: ClassVar[bool] = False  # whether empty links cost it so little that networks can share a few sizes
    integrator: ClassVar[str] = "quadrature"  # by default
    dynamics: ClassVar[str] = "shared"  # of several experiments, by default

    def separates(self, dynamics: str | None, experiments: int) -> bool:
        """Whether each experiment has responses of its own."""
        return (dynamics or (self.dynamics if experiments > 1 else "shared")) == "separate"


@dataclass(frozen=True, eq=False)
class Settings:
    """All beside the model that decides a result. None leaves a choice to the data."""

    method: MethodTraits
    fitter: Fitter
    seed: int
    double: bool  # precision
    screen: bool | None
    average: bool | None  # over structures
    temper: bool | None


@dataclass(frozen=True, eq=False)
class Resources:
    """These never change a result, beyond rounding."""

    max_bytes: float
    checkpoint: str | os.PathLike[str] | None
    processes: int | None
    client: "Client | None"
    progress: bool


@dataclass(frozen=True, eq=False)
class Task:
    """One fit of every node. With the dataset, it is all that a worker needs."""

    specification: Specification
    settings: Settings
