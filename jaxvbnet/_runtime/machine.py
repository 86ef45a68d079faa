"""What this machine offers."""

import math
import os
import re
import sys
from pathlib import Path

import psutil

from jaxvbnet._errors import InputError
from jaxvbnet._runtime.host import cgroups

LIBRARIES = 0.5e9  # bytes in use by JAX, pandas and the compiler

# Bytes that are reserved but hardly used, as measured on Linux. Only `ulimit` counts them.
_COMPILED_CODE, _SHARED_OBJECTS, _STACK, _MALLOC_ARENA = 2**30, 0.23e9, 2**23, 2**26


def cores() -> int:
    return math.ceil(min(_visible_cores(), cgroups.cpu_quota())) or 1


def memory() -> float:
    """In bytes: the machine's, or a container's or job's share of it."""
    return min(psutil.virtual_memory().total, cgroups.memory_limit())


def process_memory() -> tuple[float, str]:
    """The bytes that `ulimit` leaves to one process for actual use, and the command that sets the tightest limit."""
    if sys.platform != "linux":  # others do not enforce these limits
        return math.inf, ""
    import resource

    threads = 20 + 3 * _visible_cores()  # XLA's and ours
    chosen = os.environ.get("MALLOC_ARENA_MAX", "")
    arenas = min(threads, (chosen.isdecimal() and int(chosen)) or 8 * (os.cpu_count() or 1))
    writable = _COMPILED_CODE + threads * _STACK
    rooms = [(math.inf, "")]
    for kind, command, field, reserved in [
        (resource.RLIMIT_AS, "ulimit -v", "VmSize", writable + _SHARED_OBJECTS + arenas * _MALLOC_ARENA),
        (resource.RLIMIT_DATA, "ulimit -d", "VmData", writable),
    ]:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms.append((limit - max(reserved, _status(field) - _status("VmRSS")), command))
    return min(rooms)


def share_of_regions() -> float:
    """How many regions of memory this process has mapped, over the most that it may. Only Linux has such a limit."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / _most_regions()
    except OSError:
        return 0.0


def check_room_for_jax() -> None:
    """XLA aborts the process if it cannot reserve what it wants."""
    room, command = process_memory()
    if room < LIBRARIES:
        raise InputError(
            f"`{command}` is too low for JAX, which reserves far more memory than it uses; raise that limit by at "
            f"least {math.ceil((LIBRARIES - room) / 1e8) / 10} GB"
            + ", or reserve less by starting with MALLOC_ARENA_MAX=2"
            * (command == "ulimit -v" and "MALLOC_ARENA_MAX" not in os.environ)
        )


def _most_regions() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_text())


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _status(field: str) -> int:
    try:
        found = re.search(rf"^{field}:\s*(\d+) kB", Path("/proc/self/status").read_text("latin-1"), re.MULTILINE)
    except OSError:
        return 0
    return 1024 * int(found[1]) if found else 0
