"""The time and memory of a command together with all the processes that it starts, as Linux reports them."""

import ctypes
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_INTERVAL = 0.25  # seconds
_PR_SET_CHILD_SUBREAPER = 36


class Usage(NamedTuple):
    seconds: float
    cpu: float
    gigabytes: float  # the sum of each process's own peak, so no less than their joint peak
    status: int
    answer: dict  # the JSON of the last line that it printed


def watched(command: Sequence[str], until: Callable[[], bool] = bool) -> Usage:
    """Run it to its end, or kill it once `until()`. Its workers must then end by themselves."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # orphans become ours, and their CPU time counts
    start, cpu, peaks = time.perf_counter(), _children_cpu(), {}
    with tempfile.TemporaryFile("w+") as output, subprocess.Popen(command, stdout=output) as process:
        while process.poll() is None:
            peaks |= dict(_peaks(process.pid))
            if until():
                process.kill()
            time.sleep(_INTERVAL)
        seconds = time.perf_counter() - start
        for orphan in peaks:
            with suppress(ChildProcessError):
                os.waitpid(orphan, 0)
        output.seek(0)
        lines = output.read().splitlines()
    if process.returncode not in (0, -signal.SIGKILL) or not (lines or until()):
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
    answer = json.loads(lines[-1]) if lines else {}
    return Usage(seconds, _children_cpu() - cpu, sum(peaks.values()) / 1e9, process.returncode, answer)


def _peaks(process: int) -> Iterator[tuple[int, int]]:
    with suppress(OSError):  # it has just ended
        for kilobytes in re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text()):
            yield process, 1024 * int(kilobytes)
        for children in Path(f"/proc/{process}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from _peaks(int(child))


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system
