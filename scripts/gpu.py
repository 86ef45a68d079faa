"""Check each method and model on a GPU against the CPU's answer, and then time the large cases there.

Each case is a process of its own, so a crash loses only its row. The checks run side by side, in at most half of the
time. The timed cases run one by one, each for an equal share of what is left, at rising sizes. The exit status is 1 if
a check fails or does not end in time. With JAX_PLATFORMS=cpu and --simulate, no GPU is needed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import NamedTuple

import jax
import numpy as np
from support.agreement import CHECKS, difference
from support.common import markdown, markdown_row, positive
from support.workloads import WORKLOADS

import jaxvbnet
from jaxvbnet._numerics.loops import vectorised
from jaxvbnet._runtime.devices import ACCELERATOR_BATCH, Devices, active_devices
from jaxvbnet._runtime.machine import cores

_TOLERANCE = 1e-2  # a fit ends 1e-3 nats short of its maximum, and rounding error can move that end by a step
_CORES_A_CHECK = 2
_OUT_OF_TIME = "out of time"


class Outcome(NamedTuple):
    records: list[dict]
    failure: str  # empty if the process came to its end


def check(name: str) -> Iterator[dict]:
    start, figures = time.perf_counter(), CHECKS[name]()
    yield {"seconds": time.perf_counter() - start, "figures": {key: figure.tolist() for key, figure in figures.items()}}


def timed(name: str, shrink: int) -> Iterator[dict]:
    for size in WORKLOADS[name].sizes:
        run = WORKLOADS[name].prepare(size := max(size // shrink, 3))
        for _ in range(2):
            start, remark = time.perf_counter(), run()
            yield {"size": size, "seconds": time.perf_counter() - start, "remark": remark}


def work(job: str, simulate: bool, shrink: int) -> None:
    """In a process of its own, which prints a line of JSON for each result."""
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)
    kind, _, name = job.partition(":")
    if kind == "device":
        print(json.dumps({"platform": jax.default_backend(), "name": jax.devices()[0].device_kind}))
        return
    if simulate:
        active_devices.set(Devices(jax.sharding.Mesh(jax.devices()[:1], ("slots",)), ACCELERATOR_BATCH, 2e9))
    with vectorised(True) if simulate else nullcontext():
        for record in check(name) if kind == "check" else timed(name, shrink):
            print(json.dumps(record), flush=True)


def launched(job: str, options: list[str], deadline: float, **environment: str) -> Outcome:
    if (seconds := deadline - time.monotonic()) <= 0:
        return Outcome([], _OUT_OF_TIME)
    # Without the first variable, each process would reserve most of the GPU's memory.
    environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ, **environment}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        try:
            command = [sys.executable, __file__, "--job", job, *options]
            status = subprocess.run(command, stdout=output, stderr=errors, env=environment, timeout=seconds).returncode
        except subprocess.TimeoutExpired:
            status = None
        output.seek(0)
        errors.seek(0)
        records, messages = [json.loads(line) for line in output if line.endswith("}\n")], errors.read().strip()
    if not status:
        return Outcome(records, _OUT_OF_TIME if status is None else "")
    print(f"{job} ended with status {status}:\n{messages}\n", file=sys.stderr)
    return Outcome(records, (messages.splitlines() or [f"status {status}"])[-1][:200].replace("|", "/"))


def check_row(name: str, ours: Outcome, reference: Outcome) -> list[str]:
    if ours.failure or reference.failure:
        return [name, "", "", "", "", ours.failure or f"on the CPU: {reference.failure}"]
    (record,), (other,) = ours.records, reference.records
    links, error = difference(record["figures"], other["figures"])
    verdict = "agrees" if not links and error < _TOLERANCE else "differs"
    return [name, f"{record['seconds']:.0f}", f"{other['seconds']:.0f}", str(links), f"{error:.0e}", verdict]


def run_checks(names: list[str], options: list[str], deadline: float) -> list[list[str]]:
    with ThreadPoolExecutor(max(cores() // _CORES_A_CHECK, 1)) as pool:
        pairs = {
            name: (
                pool.submit(launched, f"check:{name}", options, deadline),
                pool.submit(launched, f"check:{name}", [], deadline, JAX_PLATFORMS="cpu"),
            )
            for name in names
        }
    return [check_row(name, ours.result(), reference.result()) for name, (ours, reference) in pairs.items()]


def time_rows(name: str, outcome: Outcome) -> Iterator[list[str]]:
    for first in range(0, len(outcome.records), 2):
        calls = outcome.records[first : first + 2]
        seconds = [f"{call['seconds']:.2f}" for call in calls] + [""] * (2 - len(calls))
        yield [name, f"{calls[0]['size']:,} {WORKLOADS[name].unit}", *seconds, calls[-1]["remark"]]
    if outcome.failure:
        yield [name, "the next call", "", "", outcome.failure]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checks", nargs="*", choices=CHECKS, default=list(CHECKS), help="by default all")
    parser.add_argument("--times", nargs="*", choices=WORKLOADS, default=list(WORKLOADS), help="by default all")
    parser.add_argument("--seconds", type=positive, default=460, help="the limit for the whole run")
    parser.add_argument("--shrink", type=positive, default=1, help="divide the sizes of the timed cases by this")
    parser.add_argument("--simulate", action="store_true", help="give the device an accelerator's programs")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        return work(arguments.job, arguments.simulate, arguments.shrink)

    end = time.monotonic() + arguments.seconds
    options = ["--shrink", str(arguments.shrink), *["--simulate"] * arguments.simulate]
    if (found := launched("device", [], end)).failure:
        sys.exit(found.failure)
    (device,) = found.records
    if device["platform"] == "cpu" and arguments.checks and not arguments.simulate:
        parser.error("JAX finds no GPU to check; use --simulate, or time the CPU with --checks and no names")
    print(f"{device['name']}, {cores()} cores, JAX {jax.__version__}, NumPy {np.__version__}\n", flush=True)

    rows = run_checks(arguments.checks, options, end - arguments.seconds / 2 * bool(arguments.times))
    if rows:
        header = ["Check", "Seconds with compiling", "On the CPU", "Links that differ", "Relative error", "Verdict"]
        print(markdown(header, rows), end="\n\n", flush=True)
    if arguments.times:
        print(markdown(["Case", "Size", "First call, seconds", "Second call", "Result"], []), flush=True)
    for done, name in enumerate(arguments.times):
        share = (end - time.monotonic()) / (len(arguments.times) - done)
        for row in time_rows(name, launched(f"time:{name}", options, time.monotonic() + share)):
            print(markdown_row(row), flush=True)
    sys.exit(any(row[-1] != "agrees" for row in rows))


if __name__ == "__main__":
    main()
