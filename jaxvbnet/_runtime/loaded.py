"""The executables that this process holds.

Each takes up to a thousand regions of memory. Linux allows a process only so many, by default 65,530, and XLA crashes
if it gets no more. So those that were used longest ago are let go in time, and are loaded again if they are needed.
"""

import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

from jaxvbnet._runtime import machine

Executable = Callable[..., list[Any]]

_CROWDED = 0.6  # of the regions; the rest is for the programs that are compiling, and for the user's own

_by_last_use: OrderedDict[Hashable, Executable] = OrderedDict()
_lock = threading.Lock()


def find(key: Hashable) -> Executable | None:
    with _lock:
        if executable := _by_last_use.get(key):
            _by_last_use.move_to_end(key)
        return executable


def keep(key: Hashable, executable: Executable) -> None:
    with _lock:
        _by_last_use[key] = executable


def make_room() -> None:
    """For one more."""
    if machine.share_of_regions() > _CROWDED:
        with _lock:
            for _ in range(len(_by_last_use) // 2):
                _by_last_use.popitem(last=False)
        gc.collect()  # JAX holds an executable as long as its function, which is part of a cycle
