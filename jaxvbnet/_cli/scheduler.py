"""`--scheduler`: the connection to a Dask cluster."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxvbnet._errors import InputError, warn

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def connected(scheduler: str | None) -> Iterator["Client | None"]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask; install it from the clone with: pip install ".[cluster]"') from error
    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(f"--scheduler {scheduler!r} is neither a scheduler file nor an address like tcp://HOST:8786")
    try:
        client = Client(scheduler_file=scheduler) if is_file else Client(scheduler)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from error
    with client:
        if not client.nthreads():
            warn("the cluster has no workers yet; waiting for them")
        try:
            yield client
        finally:
            if client.status != "running":  # closing it now makes Dask log a traceback, above our own message
                logging.getLogger("distributed").setLevel(logging.CRITICAL)
                logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
