"""Independent pieces of work, spread over this machine's cores or devices."""

import abc
import contextvars
import math
import queue
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import jax
import scipy.linalg  # noqa: F401  # loads the BLAS that JAX calls, so that it can be limited
from threadpoolctl import ThreadpoolController

from jaxvbnet._runtime import machine
from jaxvbnet._runtime.devices import active_devices, local_devices
from jaxvbnet._runtime.turns import taking

Item = TypeVar("Item")
Result = TypeVar("Result")
Report = Callable[[dict[int, Any]], None]

_HEARTBEAT = 0.25  # seconds
_SPARE_THREADS = 4

_has_own_core = contextvars.ContextVar("has_own_core", default=False)
_of_caller = threading.local()


class Executor(abc.ABC):
    def run(self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any], report: Report) -> None:
        """`work(*shared, item)` for each item. `report` gets the results by number as they come, in this thread.

        It is also called with nothing a few times a second, which keeps a progress bar alive.
        """
        finished: queue.SimpleQueue[tuple[int, Future[Any]]] = queue.SimpleQueue()
        with self._started(work, shared, items) as futures:
            for number, future in enumerate(futures):
                future.add_done_callback(lambda done, number=number: finished.put((number, done)))  # type: ignore[misc]
            for _ in futures:
                while True:
                    try:
                        number, future = finished.get(timeout=_HEARTBEAT)
                        break
                    except queue.Empty:
                        report({})
                report({number: future.result()})

    def for_small_items(self) -> "Executor":
        """Those need little memory, and spend their time in compiled programs and small NumPy calls."""
        return self

    def memory_limits(self) -> list[tuple[float, int]] | None:
        """The bytes and the threads of each worker of a cluster. None if this machine does the work."""
        return None

    @abc.abstractmethod
    def _started(
        self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any]
    ) -> AbstractContextManager[list[Future[Any]]]:
        """Leaving the context cancels what has not begun."""


class RemoteExecutor(Executor):
    """Other processes, to which each shared value is sent once, under a name."""

    def __init__(self) -> None:
        self._sent: dict[str, object] = {}

    def _name(self, value: object) -> str:
        for name, sent in self._sent.items():
            if sent is value:
                return name
        name = f"jaxvbnet-{uuid.uuid4().hex}"
        self._sent[name] = value
        self._send(name, value)
        return name

    @abc.abstractmethod
    def _send(self, name: str, value: object) -> None: ...


class Threads(Executor):
    """A thread a core, or enough to fill the devices' batches. Work that a thread hands out stays on its core."""

    def run(self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any], report: Report) -> None:
        if _has_own_core.get() and not active_devices.get():
            for number, item in enumerate(items):
                report({number: work(*shared, item)})
        else:
            super().run(work, shared, items, report)

    def for_small_items(self) -> Executor:
        return self if active_devices.get() else _ThreadsInTurns()

    @contextmanager
    def _started(
        self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any]
    ) -> Iterator[list[Future[Any]]]:
        threads = machine.cores()
        if devices := active_devices.get():  # an item that is a list of pieces starts a thread for each
            threads = math.ceil(devices.width / max((len(i) for i in items if isinstance(i, list)), default=1))
        pool = ThreadPoolExecutor(threads)
        try:
            yield _submitted(pool, partial(work, *shared), items)
        finally:
            pool.shutdown(cancel_futures=True)


class _ThreadsInTurns(Threads):
    """More threads than cores, so that a program is always waiting to run."""

    @contextmanager
    def _started(
        self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any]
    ) -> Iterator[list[Future[Any]]]:
        turn = threading.Lock()

        def in_turn(item: object) -> object:
            with taking(turn):
                return work(*shared, item)

        with _lasting_pool(machine.cores() + _SPARE_THREADS) as pool:
            yield _submitted(pool, in_turn, items)


def _submitted(pool: ThreadPoolExecutor, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Future[Any]]:
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def as_worker(item: object) -> object:
        with on_own_core(), jax.enable_x64(double):
            return work(item)

    return [pool.submit(contextvars.copy_context().run, as_worker, item) for item in items]


@contextmanager
def _lasting_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """The calling thread's own. A failure ends it: only that reaches a thread whose start Ctrl-C has cut short."""
    idle = vars(_of_caller).setdefault("pools", {})
    pool = idle.pop(threads, None) or ThreadPoolExecutor(threads, "jaxvbnet")
    try:
        yield pool
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    idle[threads] = pool


def each(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map`, on this machine's threads."""
    results: dict[int, Result] = {}
    Threads().run(work, (), items, results.update)
    return [results[number] for number in range(len(items))]


@contextmanager
def numerics(max_bytes: float = math.inf) -> Iterator[None]:
    """Double precision in this thread, the local devices, and no BLAS threads to compete with the workers."""
    token = active_devices.set(active_devices.get() or local_devices(max_bytes))
    try:
        with jax.enable_x64(True), _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        active_devices.reset(token)


@contextmanager
def on_own_core() -> Iterator[None]:
    token = _has_own_core.set(True)
    try:
        yield
    finally:
        _has_own_core.reset(token)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
