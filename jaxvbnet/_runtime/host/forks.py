"""Whether this process has inherited a running JAX, without the threads that it needs."""

from contextlib import suppress
from pathlib import Path

import jax

_SELF = Path("/proc/self")
_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags of a process


def has_inherited_jax() -> bool:
    """Only Linux tells. Asking for the backend starts XLA's threads, unless JAX believes that they already run."""
    with suppress(OSError, ValueError, IndexError):
        if int((_SELF / "stat").read_text().rpartition(")")[2].split()[6]) & _FORKED_WITHOUT_EXEC:
            before = set((_SELF / "task").iterdir())
            if jax.default_backend() != "cpu":
                return False
            threads = set((_SELF / "task").iterdir())
            return threads <= before and not any("XLA" in (thread / "comm").read_text() for thread in threads)
    return False
