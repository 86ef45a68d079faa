"""What stays on a Dask cluster during a call: the data on the workers, and their clean-up on the scheduler."""

import asyncio
import pickle
import threading
from contextlib import suppress
from typing import Any

from distributed import Scheduler, SchedulerPlugin, WorkerPlugin

from jaxvbnet._runtime.executors.pickles import dumps

_GRACE = 1  # seconds for data that were still on their way

_opening = threading.Lock()


class Pickled(WorkerPlugin):
    """Only bytes on the way, which Dask does not search for tasks and the scheduler does not open."""

    def __init__(self, value: object) -> None:
        self._bytes = dumps(value)

    def opened(self) -> Any:  # noqa: ANN401
        return pickle.loads(self._bytes)

    def shared(self) -> object:
        """Opened once for all threads of a worker, by the first task that needs it."""
        with _opening:
            if self._bytes:
                self._value, self._bytes = self.opened(), b""
        return self._value


class Cleanup(SchedulerPlugin):
    """If the client goes away without removing them, removes the worker plugins whose names begin with `name`."""

    def __init__(self, client: str, name: str) -> None:
        self._client, self.name = client, name

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            self._removal = asyncio.create_task(self._remove(scheduler))

    async def _remove(self, scheduler: Scheduler) -> None:
        await asyncio.sleep(_GRACE)
        for name in [name for name in scheduler.worker_plugins if name.startswith(self.name)]:
            with suppress(OSError, ValueError):  # a worker has died, or the client came back and removed it
                await scheduler.unregister_worker_plugin(None, name)
        with suppress(ValueError):
            scheduler.remove_plugin(self.name)
