"""Work on a Dask cluster. Dask is imported only when a client is given."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import Client, WorkerPlugin, get_worker

from jaxvbnet._runtime.executors.base import RemoteExecutor
from jaxvbnet._runtime.executors.threads import on_own_core
from jaxvbnet._runtime.numerics import numerics


class Cluster(RemoteExecutor):
    """What the items share goes to each worker once, as a plugin.

    The scheduler also installs plugins on workers that join or restart later, whereas scattered data die with
    the workers that hold them.
    """

    def __init__(self, client: Client, max_bytes: float) -> None:
        super().__init__()
        self._client, self._max_bytes = client, max_bytes

    def close(self) -> None:
        for name in self._sent:
            with suppress(OSError):  # a lost scheduler has already raised
                self._client.unregister_worker_plugin(name)

    def memory_limits(self) -> list[tuple[float, int]]:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        return [(worker["memory_limit"], worker["nthreads"]) for worker in workers if worker["memory_limit"]]

    @contextmanager
    def _started(
        self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any]
    ) -> Iterator[list[Future[Any]]]:
        names = list(map(self._name, shared))
        executor = self._client.get_executor(pure=False)
        try:
            yield [executor.submit(_on_worker, work, names, self._max_bytes, _Pickled(item)) for item in items]
        finally:
            executor.shutdown(wait=False)  # cancels

    def _send(self, name: str, value: object) -> None:
        self._client.register_plugin(_Pickled(value), name=name)


class _Pickled(WorkerPlugin):
    """Only bytes on the way, which Dask does not search for tasks and the scheduler does not open."""

    def __init__(self, value: object) -> None:
        self._bytes = cloudpickle.dumps(value)

    def setup(self, worker: object) -> None:
        self.value = self.opened()
        del self._bytes

    def opened(self) -> object:
        return pickle.loads(self._bytes)


def _on_worker(work: Callable[..., Any], names: list[str], max_bytes: float, item: _Pickled) -> object:
    plugins: Any = get_worker().plugins
    with numerics(max_bytes), on_own_core():
        return work(*(plugins[name].value for name in names), item.opened())
