"""The settings under which all numerical work runs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import jax
import scipy.linalg  # noqa: F401  # loads the BLAS that JAX calls, so that it can be limited
from threadpoolctl import ThreadpoolController

from jaxvbnet._runtime.devices import active_devices, local_devices


@contextmanager
def numerics(max_bytes: float = math.inf) -> Iterator[None]:
    """Double precision in this thread, the local devices, and no BLAS threads to compete with the workers."""
    token = active_devices.set(active_devices.get() or local_devices(max_bytes))
    try:
        with jax.enable_x64(True), _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        active_devices.reset(token)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
