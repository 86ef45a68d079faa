"""The interface: independent items of work, as futures."""

import abc
import queue
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

Report = Callable[[dict[int, Any]], None]

_HEARTBEAT = 0.25  # seconds


def threads_of(client: "Client") -> int:
    """Of all its workers; one if none has joined yet."""
    return max(sum(client.nthreads().values()), 1)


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
                futures[number] = Future()  # frees the result

    def forget(self, *values: object) -> None:  # noqa: B027
        """Free these shared values now, since no later work needs them."""

    def close(self) -> None:  # noqa: B027
        """Free what the workers were sent."""

    def bundle_sizes(self, pieces: int) -> list[int]:
        """How to join so many short pieces of work into items."""
        return [1] * pieces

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

    def forget(self, *values: object) -> None:
        for name in [name for name, sent in self._sent.items() if any(sent is value for value in values)]:
            del self._sent[name]
            self._remove(name)

    def _name(self, value: object) -> str:
        for name, sent in self._sent.items():
            if sent is value:
                return name
        name = uuid.uuid4().hex
        self._sent[name] = value
        self._send(name, value)
        return name

    @abc.abstractmethod
    def _send(self, name: str, value: object) -> None: ...

    @abc.abstractmethod
    def _remove(self, name: str) -> None: ...
