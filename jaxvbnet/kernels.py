"""Priors on the shape of an impulse response. Subclass `Kernel` to add one."""

from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.dc import DC
from jaxvbnet._variational.kernels.ss import SS
from jaxvbnet._variational.kernels.tc import TC

__all__ = ["DC", "SS", "TC", "Kernel"]
