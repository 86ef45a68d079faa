"""How a network is to be fitted, and with what means."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxvbnet._model.specification import Specification
from jaxvbnet._variational.fitter import Fitter

if TYPE_CHECKING:
    from distributed import Client

    from jaxvbnet._regression.methods.base import Method


@dataclass(frozen=True, eq=False)
class Settings:
    """All beside the model that decides a result. None leaves a choice to the data."""

    method: "Method"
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
    among_trials: bool  # of a sweep, whose first diagnostics share a stack


@dataclass(frozen=True, eq=False)
class Task:
    """One fit of every node. With the dataset, it is all that a worker needs."""

    specification: Specification
    settings: Settings
