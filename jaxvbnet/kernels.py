"""Priors on the shape of an impulse response. Subclass `Kernel` to add one."""

from jaxvbnet._kernels.base import Kernel
from jaxvbnet._kernels.dc import DC
from jaxvbnet._kernels.ss import SS
from jaxvbnet._kernels.tc import TC

__all__ = ["DC", "SS", "TC", "Kernel"]
