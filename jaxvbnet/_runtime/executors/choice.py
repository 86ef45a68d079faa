"""From the `client` and `processes` arguments to an executor."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

import jax

from jaxvbnet._errors import InputError, warn
from jaxvbnet._runtime.executors.base import Executor
from jaxvbnet._runtime.executors.processes import Processes
from jaxvbnet._runtime.executors.threads import Threads
from jaxvbnet._runtime.numerics import numerics, start_jax

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def executor_for(client: "Client | None", max_bytes: float, processes: int = 1) -> Iterator[Executor]:
    with numerics(max_bytes), closing(_chosen(client, max_bytes, processes)) as executor:
        yield executor


def local_processes(asked: int) -> int:
    """Worker processes use only the CPU, and must not take the work off an accelerator."""
    start_jax()
    if asked == 1 or jax.default_backend() == "cpu":
        return asked
    warn(
        f"processes={asked} is ignored, since worker processes would leave the {jax.default_backend().upper()} idle; "
        "to use them, run on the CPU with JAX_PLATFORMS=cpu"
    )
    return 1


def _chosen(client: "Client | None", max_bytes: float, processes: int) -> Executor:
    if client is None:
        return Processes(processes) if processes > 1 else Threads()
    if not isinstance(client, getattr(sys.modules.get("distributed"), "Client", ())):
        raise InputError(
            f"client must be a dask.distributed.Client, such as Client(address), not {client!r}; "
            'install Dask from the clone with: pip install ".[cluster]"'
        )
    if client.status != "running":  # type: ignore[attr-defined]
        raise InputError("the client is closed, or has no connection to a scheduler; connect a new one")
    from jaxvbnet._runtime.executors.cluster import Cluster

    return Cluster(client, max_bytes)
