"""Refuse at the start what would end with a process killed."""

import math
from collections.abc import Sequence
from numbers import Real

from jaxvbnet._data.containers.axes import looks_transposed
from jaxvbnet._errors import InputError
from jaxvbnet._model.design import Design
from jaxvbnet._regression.screen.screen import ROWS_AT_ONCE, block_count, targets_at_once
from jaxvbnet._regression.screen.shortlist import FIRST_SIZE
from jaxvbnet._results.odds import ALL_PAIRS, RUNNERS_UP
from jaxvbnet._runtime import machine

_USUAL_LINKS = 3  # into a node, with its own past; the result holds the covariance of their responses
_SPARSE_ROW = 8 * (FIRST_SIZE + 3 * RUNNERS_UP)  # bytes of a node's log odds; tempering lists further sources
_BLOCKS_A_PROCESS = 4  # with less work, a process is not worth starting

# As measured by scripts/memory.py.
_CALLER_COPIES, _WORKER_COPIES, _COPIES_A_TERM, _COPIES_FOR_WEIGHTS = 10, 2, 4, 4  # of the data
_NODE_BYTES = 6000  # of a node's results, beside its log odds and its covariance
_PRIOR_BYTES, _BANK_BYTES = 2000, 40  # of a source: the learnt prior, and the screen's banks for each lag
_KEPT_GRAMS = 2e8  # bytes of weighted statistics, which are kept between rounds
_JOINT_LIBRARIES, _JOINT_PAIR = 1e8, 1.2e5  # bytes of its programs, and for each pair of channels

Part = tuple[float, str, str]  # bytes, what for, and what to change


def allowed_bytes(max_memory: float | None) -> float:
    if max_memory is None:
        return math.inf
    if isinstance(max_memory, bool) or not isinstance(max_memory, Real) or not max_memory > 0:
        raise InputError(f"max_memory must be a positive number of gigabytes, not {max_memory!r}")
    return 1e9 * float(max_memory)


class Estimate:
    """Of the peak, from the sizes alone. Shortlists are taken at their first size.

    `lags` count those of all the `terms` that a channel has. Rows are `weighted` for gaps and for Student's t.
    """

    def __init__(
        self,
        samples: int,
        nodes: int,
        channels: int,
        lags: int,
        blocks: int,
        screened: bool,
        *,
        terms: int = 1,
        weighted: bool = False,
        joint: bool = False,
    ) -> None:
        self._sizes = f"{nodes} nodes with {samples} samples and {lags // terms} lags"
        self._transposed = looks_transposed(samples, nodes)
        self._copy = 8 * samples * channels
        self._model_copies = _COPIES_A_TERM * (terms - 1) + _COPIES_FOR_WEIGHTS * weighted
        pair_bytes = channels * (5 if screened else 9) if channels <= ALL_PAIRS else _SPARSE_ROW
        covariance = 4 * blocks * (min(channels, _USUAL_LINKS) * lags // terms) ** 2 * terms
        self._result: Part = (
            nodes * (_NODE_BYTES + pair_bytes + covariance),
            "the result",
            "use fewer nodes, and check that rows are samples and columns are nodes",
        )
        self._joint: Part = joint * joint_bytes(channels), "the joint model", "turn its terms off, or use fewer nodes"
        gram = 8 * blocks * ((FIRST_SIZE if screened else channels) * (lags + terms)) ** 2
        width = targets_at_once(nodes) if screened else 1
        self._blocks_of_nodes = block_count(nodes) if screened else nodes
        if screened:
            self._shared = 2.0 * self._copy * terms + channels * (_PRIOR_BYTES + blocks * lags * _BANK_BYTES)
            a_target = 3 * gram + 12 * samples + 8 * blocks * ROWS_AT_ONCE * lags + channels * (16 + 4 * terms)
            self._a_thread = width * a_target + 8 * FIRST_SIZE * terms * samples
        else:
            self._shared, self._a_thread = 3.0 * gram, 6 * gram
        self._shared += weighted * min(_KEPT_GRAMS, nodes * gram)
        self._remedy = "use fewer lags" + ", or shared dynamics" * (blocks > 1) + ", or screening" * (not screened)
        self._remedy += ", or nonlinear=False" * (terms > 1)

    @classmethod
    def of(cls, design: Design, screened: bool) -> "Estimate":
        terms, blocks = design.columns_a_channel, len(design.lags) if design.separate else 1
        sizes = sum(design.samples), design.nodes, design.channels, terms * max(design.lags), blocks
        return cls(*sizes, screened, terms=terms, weighted=bool(design.weights))

    def parts(self, threads: int, collects: bool) -> list[Part]:
        """For a process that works with so many threads, and perhaps collects the result."""
        work = self._shared + min(threads, self._blocks_of_nodes) * self._a_thread if threads else 0
        copies = (_CALLER_COPIES if collects else _WORKER_COPIES) + self._model_copies
        return [
            (machine.LIBRARIES, "the libraries", "allow more memory"),
            (copies * self._copy, "copies of the data", "use fewer samples or nodes"),
            (work, "the fits", self._remedy),
            *[self._result, self._joint] * collects,
        ]

    def peak(self, processes: int = 1) -> float:
        """The bytes of the calling process and its workers together."""
        return _total(self._on_this_machine(processes, cluster=False))

    def processes(self, max_bytes: float) -> int:
        """One a core, as far as there is work for them, and half of the memory that the calling process leaves."""
        caller, each = _total(self.parts(0, collects=True)), _total(self.parts(1, collects=False))
        room = (min(max_bytes, machine.memory()) - caller) / 2 / each
        return max(1, int(min(machine.cores(), self._blocks_of_nodes / _BLOCKS_A_PROCESS, room)))

    def check(self, max_bytes: float, workers: Sequence[tuple[float, int]] | None, processes: int = 1) -> None:
        if excess := self.excess(max_bytes, workers, processes):
            raise InputError(excess)

    def excess(self, max_bytes: float, workers: Sequence[tuple[float, int]] | None, processes: int = 1) -> str | None:
        """The first limit that is passed, in words. `workers` are the memory limit and threads of each."""
        present, (room, command) = machine.memory(), machine.process_memory()
        here = self.parts(machine.cores() if workers is None and processes == 1 else 0, collects=True)
        each = [here, *[self.parts(1, collects=False)] * (processes > 1)] if room < present else []
        limits = [(parts, room, f"beside what JAX reserves, `{command}` leaves") for parts in each]
        holder = "max_memory allows" if max_bytes < present else "this machine has"
        limits.append((self._on_this_machine(processes, workers is not None), min(max_bytes, present), holder))
        for limit, threads in workers or ():
            limits.append((self.parts(threads, collects=False), limit, "a worker of the cluster has"))
        return next((self._in_words(*limit) for limit in limits if _total(limit[0]) > limit[1]), None)

    def _on_this_machine(self, processes: int, cluster: bool) -> list[Part]:
        if processes == 1:
            return self.parts(0 if cluster else machine.cores(), collects=True)
        workers = processes * _total(self.parts(1, collects=False)), "the worker processes", "use fewer processes"
        return [*self.parts(0, collects=True), workers]

    def _in_words(self, parts: list[Part], limit: float, holder: str) -> str:
        _, purpose, remedy = max(parts)
        advice = f"the largest part is for {purpose}, so {remedy}"
        if self._transposed:
            advice = "rows must be samples, so pass y.T or --transpose if they are nodes; otherwise use fewer nodes"
        needed = _total(parts) / 1e9
        return f"{self._sizes} need about {needed:,.1f} GB of memory, and {holder} {limit / 1e9:,.1f}; {advice}"


class Budget:
    """It refuses a first fit that is too large. A larger model that the data call for later only gets a warning."""

    def __init__(
        self, first: Estimate, max_bytes: float, workers: Sequence[tuple[float, int]] | None, processes: int
    ) -> None:
        self._limits, self._accepted = (max_bytes, workers, processes), first.peak()
        first.check(*self._limits)

    def warnings(self, later: Estimate) -> list[str]:
        """Only once."""
        if later.peak() <= self._accepted or not (excess := later.excess(*self._limits)):
            return []
        self._accepted = math.inf
        return [f"the data call for a larger model, for which {excess}"]


def joint_bytes(channels: int) -> float:
    """What the joint search adds: two threads hold the products of all states in every band."""
    return _JOINT_LIBRARIES + _JOINT_PAIR * channels**2


def _total(parts: list[Part]) -> float:
    return sum(size for size, _, _ in parts)
