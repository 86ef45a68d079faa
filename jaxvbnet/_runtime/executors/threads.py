"""Work on this machine's threads: one a core, or one a device."""

import contextvars
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import jax

from jaxvbnet._runtime import machine
from jaxvbnet._runtime.devices import active_devices
from jaxvbnet._runtime.executors.base import Executor, Report
from jaxvbnet._runtime.numerics import thread_settings
from jaxvbnet._runtime.turns import taking

Item = TypeVar("Item")
Result = TypeVar("Result")

_SPARE_THREADS = 4

_has_own_core = contextvars.ContextVar("has_own_core", default=False)
_of_caller = threading.local()


class Threads(Executor):
    """A thread a core, or a device. Work that a thread hands out stays on its core."""

    def __init__(self, count: int | None = None) -> None:
        self._count = count

    def run(self, work: Callable[..., Any], shared: tuple[object, ...], items: Sequence[Any], report: Report) -> None:
        if works_in_place(self):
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
        devices = active_devices.get()
        usual = devices.mesh.size + 1 if devices else machine.cores()  # the one more prepares the next stack
        pool = ThreadPoolExecutor(self._count or usual)
        try:
            yield _submitted(pool, partial(work, *shared), items)
        finally:
            pool.shutdown(cancel_futures=True)


def works_in_place(executor: Executor) -> bool:
    return isinstance(executor, Threads) and _has_own_core.get()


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
        with on_own_core(), thread_settings(double):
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
    """`map`, on this machine's threads. A lone item stays on the caller's."""
    if len(items) == 1:
        return [work(items[0])]
    results: dict[int, Result] = {}
    Threads().run(work, (), items, results.update)
    return [results[number] for number in range(len(items))]


@contextmanager
def on_own_core() -> Iterator[None]:
    token = _has_own_core.set(True)
    try:
        yield
    finally:
        _has_own_core.reset(token)
