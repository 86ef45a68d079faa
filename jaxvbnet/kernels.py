"""Priors on the shape of an impulse response. Subclass `Kernel` to add one."""

from jaxvbnet._model.kernels.base import Kernel
from jaxvbnet._model.kernels.dc import DC
from jaxvbnet._model.kernels.ss import SS
from jaxvbnet._model.kernels.tc import TC

__all__ = ["DC", "SS", "TC", "Kernel"]
