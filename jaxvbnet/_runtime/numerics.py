"""The settings under which all numerical work runs."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np

from jaxvbnet._runtime import machine
from jaxvbnet._runtime.devices import active_devices, local_devices, refusing_a_full_device
from jaxvbnet._runtime.host.blas import one_blas_thread
from jaxvbnet._runtime.host.forks import has_inherited_jax

_started_in: int | None = None  # the id of the process in which the library first used JAX


@contextmanager
def numerics(max_bytes: float = math.inf) -> Iterator[None]:
    """Double precision in this thread, the local devices, and no BLAS threads to compete with the workers."""
    with refusing_a_full_device():
        start_jax()
        token = active_devices.set(local_devices(max_bytes))
        try:
            with thread_settings(double=True), one_blas_thread():
                yield
        finally:
            active_devices.reset(token)


@contextmanager
def thread_settings(double: bool) -> Iterator[None]:
    """The host program's checks are meant for its own code.

    Here, NaN and infinity mark padding and failed candidates, small weights underflow, and NumPy arrays go straight
    to compiled programs.
    """
    with (
        jax.enable_x64(double),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        np.errstate(under="ignore"),
    ):
        yield


@contextmanager
def tracing_settings() -> Iterator[None]:
    """Whatever the user has set. A GPU would by default round the factors of a product to ten bits."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def start_jax() -> None:
    """Refuse where JAX would hang or abort."""
    global _started_in
    if _started_in is None:
        machine.check_room_for_jax()
        _started_in = None if has_inherited_jax() else os.getpid()
    if _started_in != os.getpid():
        raise RuntimeError(
            "this process was forked from one in which JAX had already run, and JAX does not survive a fork; "
            'start processes with multiprocessing.get_context("spawn"), or fork before the first call'
        )
