"""Refuse at the start what would end with a process killed."""

import math
from collections.abc import Sequence
from numbers import Real

from jaxvbnet._data.containers.axes import looks_transposed
from jaxvbnet._errors import InputError
from jaxvbnet._pipeline.stages.screen import ROWS_AT_ONCE, targets_at_once
from jaxvbnet._pipeline.stages.shortlist import FIRST_SIZE
from jaxvbnet._posterior.odds import ALL_PAIRS, RUNNERS_UP
from jaxvbnet._runtime import machine

_USUAL_LINKS = 4  # into a node; the result holds the covariance of their responses
_SPARSE_ROW = 8 * (FIRST_SIZE + 3 * RUNNERS_UP)  # bytes of a node's log odds; tempering lists further sources
_BLOCKS_A_PROCESS = 4  # with less work, a process is not worth starting

Part = tuple[float, str, str]  # bytes, what for, and what to change


def allowed_bytes(max_memory: float | None) -> float:
    if max_memory is None:
        return math.inf
    if isinstance(max_memory, bool) or not isinstance(max_memory, Real) or not max_memory > 0:
        raise InputError(f"max_memory must be a positive number of gigabytes, not {max_memory!r}")
    return 1e9 * float(max_memory)


class Estimate:
    """Of the peak, from the sizes alone. Shortlists are taken at their first size."""

    def __init__(self, samples: int, nodes: int, channels: int, lags: int, blocks: int, screened: bool) -> None:
        self._sizes = f"{nodes} nodes with {samples} samples and {lags} lags"
        self._transposed = looks_transposed(samples, nodes)
        self._data: Part = 8 * samples * channels * 5, "copies of the data", "use fewer samples or nodes"
        pair_bytes = channels * (5 if screened else 9) if channels <= ALL_PAIRS else _SPARSE_ROW
        self._result: Part = (
            nodes * (pair_bytes + 4 * blocks * (min(channels, _USUAL_LINKS) * lags) ** 2),
            "the result",
            "use fewer nodes, and check that rows are samples and columns are nodes",
        )
        gram = 8 * blocks * ((FIRST_SIZE if screened else channels) * (lags + 1)) ** 2
        width = targets_at_once(nodes) if screened else 1
        self._blocks_of_nodes = math.ceil(nodes / width)
        if screened:
            self._shared = blocks * channels * lags * (8 * lags + 1200.0)
            self._a_thread = (
                width * (3 * gram + 12 * samples + 4 * blocks * (2 * ROWS_AT_ONCE * lags + channels * (4 * lags + 30)))
                + 8 * FIRST_SIZE * samples
            )
        else:
            self._shared, self._a_thread = 3.0 * gram, 6 * gram
        self._remedy = "use fewer lags" + ", or shared dynamics" * (blocks > 1) + ", or screening" * (not screened)

    def parts(self, threads: int, collects: bool) -> list[Part]:
        """For a process that works with so many threads, and perhaps collects the result."""
        work = self._shared + min(threads, self._blocks_of_nodes) * self._a_thread if threads else 0
        libraries = machine.LIBRARIES, "the libraries", "allow more memory"
        return [libraries, self._data, (work, "the fits", self._remedy), *[self._result] * collects]

    def processes(self, max_bytes: float) -> int:
        """One a core, as far as there is work for them, and half of the memory that the calling process leaves."""
        own, each = (sum(size for size, _, _ in self.parts(*role)) for role in [(0, True), (1, False)])
        room = (min(max_bytes, machine.memory()) - own) / 2 / each
        return max(1, int(min(machine.cores(), self._blocks_of_nodes / _BLOCKS_A_PROCESS, room)))

    def check(self, max_bytes: float, workers: Sequence[tuple[float, int]] | None, processes: int = 1) -> None:
        """`workers` are the memory limit and the threads of each, on a cluster."""
        present = machine.memory()
        here = self.parts(machine.cores() if workers is None and processes == 1 else 0, collects=True)
        room, command = machine.process_memory()
        for parts in [here, *[self.parts(1, collects=False)] * (processes > 1)] if room < present else ():
            self._check(parts, room, f"beside what JAX reserves, `{command}` leaves")
        if processes > 1:
            each = sum(size for size, _, _ in self.parts(1, collects=False))
            here.append((processes * each, "the worker processes", "use fewer processes"))
        self._check(here, min(max_bytes, present), "max_memory allows" if max_bytes < present else "this machine has")
        for limit, threads in workers or ():
            self._check(self.parts(threads, collects=False), limit, "a worker of the cluster has")

    def _check(self, parts: list[Part], limit: float, holder: str) -> None:
        if (needed := sum(size for size, _, _ in parts)) > limit:
            _, purpose, remedy = max(parts)
            advice = f"the largest part is for {purpose}, so {remedy}"
            if self._transposed:
                advice = "rows must be samples, so pass y.T or --transpose if they are nodes; otherwise use fewer nodes"
            raise InputError(
                f"{self._sizes} need about {needed / 1e9:,.1f} GB of memory, and {holder} {limit / 1e9:,.1f}; " + advice
            )
