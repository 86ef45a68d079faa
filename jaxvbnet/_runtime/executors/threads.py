"""Work on this machine's threads: one a core, or one a device."""

import contextvars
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

Item = TypeVar("Item")
Result = TypeVar("Result")

_has_own_core = contextvars.ContextVar("has_own_core", default=False)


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


def _submitted(pool: ThreadPoolExecutor, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Future[Any]]:
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def as_worker(item: object) -> object:
        with on_own_core(), thread_settings(double):
            return work(item)

    return [pool.submit(contextvars.copy_context().run, as_worker, item) for item in items]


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
