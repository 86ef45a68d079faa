"""Work in other processes of this machine. Threads share Python's lock and XLA's pool, and gain little from a core."""

import atexit
import gc
import math
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from jaxvbnet._runtime.cache.store import VARIABLE, chosen_store
from jaxvbnet._runtime.devices import local_devices
from jaxvbnet._runtime.executors.base import RemoteExecutor
from jaxvbnet._runtime.executors.pickles import ByDumps
from jaxvbnet._runtime.executors.threads import on_own_core
from jaxvbnet._runtime.host.loky_import import imported_loky
from jaxvbnet._runtime.numerics import numerics, start_jax

_IDLE = 600  # seconds for which a process, with its compiled programs, waits for more work
_ONE_CORE = {"JAX_PLATFORMS": "cpu", "PJRT_NPROC": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Otherwise glibc hands each program's buffers back to the system, which clears them again for the next call.
_KEPT_MEMORY = {"MALLOC_MMAP_THRESHOLD_": "32000000", "MALLOC_TRIM_THRESHOLD_": "64000000"}
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # loky would take the data of a large network for a leak

_pools: dict[int, Executor] = {}
_opened: dict[str, object] = {}  # in a worker

atexit.register(_pools.clear)  # a pool that outlives loky's modules prints a traceback


def can_start_processes() -> bool:
    """Not beside accelerators, from a frozen application, or where the caller has spread its own work already."""
    start_jax()
    in_worker = (
        multiprocessing.parent_process() is not None or threading.current_thread() is not threading.main_thread()
    )
    return not (local_devices(math.inf) or in_worker or getattr(sys, "frozen", False))


class Processes(RemoteExecutor):
    """What the items share waits in a private folder, from which each process reads it once."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count, self._folder = count, _Folder("jaxvbnet-")

    def close(self) -> None:
        self._folder.remove()

    @contextmanager
    def _started(
        self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any]
    ) -> Iterator[list[Future[Any]]]:
        paths = [os.path.join(self._folder.name, self._name(value)) for value in shared]
        programs, futures = _shared_cache(), []
        try:
            futures = [_pool(self._count).submit(_in_process, work, paths, programs, ByDumps(item)) for item in items]
            yield futures
        except BrokenExecutor as error:
            _pools.pop(self._count, None)
            raise ChildProcessError(
                "a worker process was killed, perhaps for lack of memory; try again, or with fewer processes"
            ) from error
        finally:
            for future in futures:
                future.cancel()

    def _send(self, name: str, value: object) -> None:
        with Path(self._folder.name, name).open("wb") as file:
            cloudpickle.dump(value, file)

    def _remove(self, name: str) -> None:
        Path(self._folder.name, name).unlink(missing_ok=True)


class _Folder:
    """A private, temporary folder. If this process is killed, loky's resource tracker removes it."""

    def __init__(self, prefix: str) -> None:
        tracker, owner = imported_loky().backend.resource_tracker, os.getpid()
        self.name = name = tempfile.mkdtemp(prefix=prefix)
        tracker.register(name, "folder")

        def remove() -> None:
            if os.getpid() == owner:  # not a fork
                shutil.rmtree(name, ignore_errors=True)
                tracker.unregister(name, "folder")

        self.remove = weakref.finalize(self, remove)


def _shared_cache() -> str:
    """What one process compiles, the others load: from the user's cache, or else from a temporary one."""
    store = chosen_store()
    return str(store.root) if store and store.is_writable() else _temporary_cache().name


@cache
def _temporary_cache() -> _Folder:
    return _Folder("jaxvbnet-compiled-")


def _pool(count: int) -> Executor:
    """Not loky's reusable executor, which a user's own work would resize and so empty."""
    if count not in _pools:
        loky = imported_loky()
        context = loky.backend.context.LokyContext()
        settings = {name: os.environ.get(name, value) for name, value in (_KEPT_MEMORY | _NO_RESTARTS).items()}
        _pools[count] = loky.ProcessPoolExecutor(
            count, context=context, timeout=_IDLE, initializer=_serve, initargs=(os.getpid(),), env=settings | _ONE_CORE
        )
    return _pools[count]


def _serve(parent: int) -> None:
    """Ctrl-C is for the parent to handle, and no worker outlives it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # a collection would otherwise go through all of JAX's objects each time
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _in_process(work: Callable[..., Any], paths: list[str], programs: str, item: object) -> object:
    os.environ[VARIABLE] = programs
    for path in set(_opened) - set(paths):
        del _opened[path]
    for path in set(paths) - set(_opened):
        with open(path, "rb") as file:
            _opened[path] = pickle.load(file)
    with numerics(), on_own_core():
        return ByDumps(work(*(_opened[path] for path in paths), item))
