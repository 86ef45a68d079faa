"""Threads that take turns in Python, and give way only while they wait for a compiled program.

Left alone, they would hand Python's own lock back and forth at almost every small NumPy call, and each handover
costs more than the call.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar["threading.Lock | None"] = ContextVar("held", default=None)


@contextmanager
def taking(turn: "threading.Lock") -> Iterator[None]:
    token = _held.set(turn)
    try:
        with turn:
            yield
    finally:
        _held.reset(token)


@contextmanager
def giving_way() -> Iterator[None]:
    """The caller must hold no lock that another thread could wait for in its turn."""
    if (turn := _held.get()) is None:
        yield
        return
    turn.release()
    try:
        yield
    finally:
        turn.acquire()
