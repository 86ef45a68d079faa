"""From the `client` and `processes` arguments to workers."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from jaxvbnet._errors import InputError
from jaxvbnet._runtime.executors.processes import Processes
from jaxvbnet._runtime.executors.threads import Executor, Threads, numerics

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def executor_for(client: "Client | None", max_bytes: float, processes: int = 1) -> Iterator[Executor]:
    with numerics(max_bytes):
        if client is None and processes > 1:
            with closing(Processes(processes)) as pool:
                yield pool
            return
        if client is None:
            yield Threads()
            return
        if not isinstance(client, getattr(sys.modules.get("distributed"), "Client", ())):
            raise InputError(
                f"client must be a dask.distributed.Client, such as Client(address), not {client!r}; "
                'install Dask from the clone with: pip install ".[cluster]"'
            )
        if client.status != "running":  # type: ignore[attr-defined]
            raise InputError("the client is closed, or not yet connected to its scheduler")
        from jaxvbnet._runtime.executors.cluster import Cluster

        with closing(Cluster(client, max_bytes)) as cluster:
            yield cluster
