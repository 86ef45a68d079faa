"""The progress bar, and the notes that a run is compiling or has resumed."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from tqdm.std import TqdmDefaultWriteLock, tqdm  # type: ignore[attr-defined]

_PATIENCE = 1.0  # seconds of compiling that need no explanation

_watched: ContextVar[bool] = ContextVar("watched", default=False)
_said_compiling = threading.Lock()  # taken by the first to say it, and never released


class _Bar(tqdm):
    """Locked against threads alone. A lock between processes would fix the host's start method, and leak in a pool."""

    _lock = TqdmDefaultWriteLock.th_lock


@contextmanager
def progress_bar(total: int, unit: str, shown: bool, done: int = 0) -> Iterator[tqdm]:
    """It appears only on a terminal, and only for long work."""
    hidden = None if shown else True
    bar = _Bar(
        total=total, initial=done, unit=unit, file=sys.stderr, disable=hidden, leave=False, delay=0.5, miniters=0
    )
    with bar, explaining_waits(shown):
        yield bar


@contextmanager
def explaining_waits(shown: bool) -> Iterator[None]:
    """Within it, a long compilation is announced wherever a bar would appear."""
    token = _watched.set(_watched.get() or shown)
    try:
        yield
    finally:
        _watched.reset(token)


@contextmanager
def compiling() -> Iterator[None]:
    """Says so if it takes long, once in a process."""
    timer = threading.Timer(_PATIENCE, _say_compiling)
    try:
        if _watched.get():
            timer.start()
        yield
    finally:
        timer.cancel()


def _say_compiling() -> None:
    with suppress(AttributeError, OSError, ValueError):  # standard error is absent, or closed
        if sys.stderr.isatty() and _said_compiling.acquire(blocking=False):
            _Bar.write("jaxvbnet: compiling for data of this size, which takes some seconds", file=sys.stderr)


def say_resumed(path: str | os.PathLike[str], finished: int, unit: str, shown: bool) -> None:
    """Also where there is no terminal, so that the log of a batch job has it."""
    if finished and shown and sys.stderr is not None:
        held = f"{finished:,} finished {unit}{'s' * (finished > 1)}"
        _Bar.write(f"jaxvbnet: resumed from {os.fspath(path)}, with {held}", file=sys.stderr)
