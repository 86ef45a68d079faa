"""BLAS on one thread for as long as any call of the library runs, and then as it was."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  # loads the BLAS that JAX calls, so that it can be limited
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_calls: set[object] = set()
_restore: list[Callable[[], None]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Some libraries have one limit for the process: the first call to begin sets it, and the last to end lifts it.

    Others have a limit for each thread, which every call sets for itself.
    """
    call = object()
    try:
        with _lock:
            _calls.add(call)
            if not _restore and any(library.num_threads != 1 for library in _blas().lib_controllers):
                _for_the_process(lambda: _restore.append(_blas().limit(limits=1).restore_original_limits))
        with _blas().limit(limits=1):
            yield
    finally:
        with _lock:
            _calls.discard(call)
            if not _calls and _restore:
                _for_the_process(_restore.pop())


def _for_the_process(change: Callable[[], None]) -> None:
    """In a thread that ends at once: threadpoolctl lets only one living thread change a limit of the process."""
    thread = threading.Thread(target=change)
    thread.start()
    thread.join()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
