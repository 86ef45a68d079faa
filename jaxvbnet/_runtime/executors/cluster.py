"""Work on a Dask cluster. Dask is imported only when a client is given."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker, get_worker
from distributed.comm import CommClosedError

from jaxvbnet._errors import InputError
from jaxvbnet._runtime.executors.base import RemoteExecutor, Report, threads_of
from jaxvbnet._runtime.executors.cluster_plugins import Cleanup, Pickled
from jaxvbnet._runtime.executors.cluster_versions import Version, check_cluster, check_version, own_version
from jaxvbnet._runtime.executors.threads import on_own_core
from jaxvbnet._runtime.numerics import numerics

_ATTEMPTS = 4  # to send a value, while workers die
_LARGEST_BUNDLE, _BUNDLES_A_THREAD = 4, 4  # the second of what is left, so that the workers end together
_LOST = "the cluster was closed, or its scheduler was lost; start it again, and connect anew"


class Cluster(RemoteExecutor):
    """What the items share goes to each worker once, as a plugin.

    The scheduler also installs plugins on workers that join or restart later, whereas scattered data die with
    the workers that hold them.
    """

    def __init__(self, client: Client, max_bytes: float) -> None:
        super().__init__()
        self._client, self._max_bytes = client, max_bytes
        self._cleanup = Cleanup(client.id, f"jaxvbnet-{uuid.uuid4().hex}")
        try:
            with self._explaining():
                check_cluster(client)
                client.register_plugin(self._cleanup)
        except OSError as error:
            raise InputError(_LOST) from error

    def run(self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any], report: Report) -> None:
        def watching(finished: dict[int, Pickled]) -> None:
            report({number: result.opened() for number, result in finished.items()})
            if not finished and not self._is_connected:
                raise ConnectionError(_LOST)

        with self._explaining():
            super().run(work, shared, items, watching)

    def close(self) -> None:
        """Nothing here may cost the result, or hide an error. A lost connection leaves the rest to `Cleanup`."""
        self.forget(*self._sent.values())
        with suppress(Exception):
            if self._is_connected:
                self._client.unregister_scheduler_plugin(self._cleanup.name)

    def bundle_sizes(self, pieces: int) -> list[int]:
        """Each task costs the client, the scheduler and a worker about ten milliseconds."""
        with self._explaining():
            threads, sizes = threads_of(self._client), []
        while pieces:
            sizes.append(min(max(pieces // (_BUNDLES_A_THREAD * threads), 1), _LARGEST_BUNDLE))
            pieces -= sizes[-1]
        return sizes

    def memory_limits(self) -> list[tuple[float, int]]:
        with self._explaining():
            workers = self._client.scheduler_info(n_workers=-1).get("workers", {}).values()
        return [(worker["memory_limit"], worker["nthreads"]) for worker in workers if worker["memory_limit"]]

    @contextmanager
    def _started(
        self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any]
    ) -> Iterator[list[Future[Any]]]:
        names = [self._plugin_name(self._name(value)) for value in shared]
        common = own_version(), Pickled(work), names, self._max_bytes
        executor = self._client.get_executor(pure=False)
        try:
            yield [executor.submit(_on_worker, *common, Pickled(item)) for item in items]
        finally:
            if self._is_connected:
                executor.shutdown(wait=False)  # cancels

    def _send(self, name: str, value: object) -> None:
        """Dask gives up when one worker dies, and the others may not have the value yet."""
        plugin = Pickled(value)
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                self._client.register_plugin(plugin, name=self._plugin_name(name))
                return
            except OSError as error:
                if not self._is_connected:
                    raise
                if not attempts_left:
                    raise ChildProcessError(
                        "workers of the cluster keep dying, or cannot be reached, while the data are sent to them; "
                        "they may need more memory"
                    ) from error

    def _remove(self, name: str) -> None:
        with suppress(Exception):  # a worker has died, or never had it
            if self._is_connected:
                self._client.unregister_worker_plugin(self._plugin_name(name))

    def _plugin_name(self, name: str) -> str:
        return f"{self._cleanup.name}-{name}"

    @property
    def _is_connected(self) -> bool:
        return self._client.status == "running"

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, depending on the moment."""
        try:
            yield
        except KilledWorker as error:
            raise ChildProcessError(
                "the same piece of work killed several workers of the cluster, perhaps for lack of memory; "
                "see their logs"
            ) from error
        except Exception as error:
            if not self._is_connected or isinstance(error, CommClosedError):
                raise ConnectionError(_LOST) from error
            if isinstance(error, CancelledError):
                raise ConnectionError("the cluster cancelled the work; it may have been restarted or closed") from error
            raise


def _on_worker(version: Version, work: Pickled, names: list[str], max_bytes: float, item: Pickled) -> Pickled:
    """The result goes as one piece, since Dask would send each of its many small arrays as a frame of its own."""
    worker: Any = get_worker()
    check_version(f"the worker {worker.address}", own_version(), version)  # it may have joined later
    with numerics(max_bytes), on_own_core():
        return Pickled(work.opened()(*(worker.plugins[name].shared() for name in names), item.opened()))
