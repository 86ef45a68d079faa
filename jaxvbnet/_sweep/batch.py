"""A batch of trials of one method. The library's first fits, their tests and all scores share their stacks."""

import abc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from jaxvbnet._api.begin import begin
from jaxvbnet._api.network import Network
from jaxvbnet._errors import InputError, collected_warnings
from jaxvbnet._regression.checks.trials import with_checks
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._runtime.executors.threads import on_own_core
from jaxvbnet._runtime.numerics import numerics
from jaxvbnet._storage.sweep_checkpoint import Row
from jaxvbnet._sweep.scores import Answer, scored
from jaxvbnet._sweep.trial import Trial

_OF_REPORTED_LINKS = "true_positives", "false_positives", "precision", "tpr"


def run_batch(trials: Sequence[Trial], record_error: bool) -> list[Row]:
    """Each row has the digest that a checkpoint needs, or else an `error`."""
    runs: dict[int, _Run] = {}
    rows: dict[int, Row] = {}

    @contextmanager
    def attempt(number: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            runs.pop(number, None)
            rows[number] = trials[number].failed(error, record_error)

    with numerics(), on_own_core(), ExitStack() as stack:
        for number, trial in enumerate(trials):
            with attempt(number):
                method = trial.method
                runs[number] = _OwnRun(trial, method) if callable(method) else _LibraryRun(trial, method, stack)
        _fit_together([run for run in runs.values() if isinstance(run, _LibraryRun) and run.inference.can_share_stacks])
        answers = {}
        for number, run in list(runs.items()):
            with attempt(number):
                answers[number] = run.answer()
        for number, scores in zip(answers, scored(list(answers.values())), strict=True):
            rows[number] = runs[number].row(scores)
    return [rows[number] for number in range(len(trials))]


class _Run(abc.ABC):
    """A trial on its way."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.drawn = trial, trial.case.drawn()
        self.digest = trial.digest(self.drawn)
        self.seconds, self.converged = 0.0, True
        self.warnings: list[str] = []
        self.unscored: tuple[str, ...] = ()

    @abc.abstractmethod
    def answer(self) -> Answer: ...

    def row(self, scores: Row) -> Row:
        return self.trial.row(
            **scores | dict.fromkeys(self.unscored, np.nan),
            converged=self.converged,
            warnings="\n".join(self.warnings),
            seconds=self.seconds,
            digest=self.digest,
        )

    @contextmanager
    def watched(self) -> Iterator[None]:
        start = time.perf_counter()
        with collected_warnings() as said:
            yield
        self.warnings += said
        self.seconds += time.perf_counter() - start


class _LibraryRun(_Run):
    def __init__(self, trial: Trial, options: Mapping[str, Any], stack: ExitStack) -> None:
        super().__init__(trial)
        options = {**options, "progress": False}
        if getattr(options.get("model"), "allowed_inputs", None) is None:
            options.setdefault("allowed_inputs", self.drawn.wiring)
        self.first_fit: NetworkFit | None = None
        with self.watched():
            self.inference = begin(stack, *self.drawn.seen.as_given, **options)

    def answer(self) -> Answer:
        with self.watched():
            network = Network(self.inference.posterior(self.first_fit))
        self.converged, matrices = network.converged, (network.log_odds, network.adjacency, self.drawn.links)
        if self.drawn.system is None or np.isnan(network.noise_sd).any():
            return Answer.of(*matrices)
        y, u, _ = self.trial.case.fresh_recording(self.drawn.system, max(network.lags))
        return Answer.of(*matrices, y, np.asarray(network.predict(y, u)))


class _OwnRun(_Run):
    def __init__(self, trial: Trial, function: Callable[..., object]) -> None:
        super().__init__(trial)
        self._function = function

    def answer(self) -> Answer:
        with self.watched():
            returned = self._function(*self.drawn.seen.as_given)
            is_pair = isinstance(returned, tuple) and len(returned) == 2 and np.ndim(returned[0]) == 2
            ranking, found = map(self._matrix, returned if isinstance(returned, tuple) and is_pair else [returned] * 2)
        if found.dtype != bool:
            if is_pair:
                raise InputError(f"the second matrix must hold the reported links as booleans, not {found.dtype}")
            found, self.unscored = np.zeros(found.shape, bool), _OF_REPORTED_LINKS
        return Answer.of(ranking, found, self.drawn.links)

    def _matrix(self, given: object) -> np.ndarray:
        matrix, shape = np.asarray(given), self.drawn.links.shape
        if matrix.shape != shape or matrix.dtype.kind not in "biuf":
            raise InputError(
                f"the function must return numbers of shape {shape}, as [target, source], "
                f"not {matrix.dtype} of shape {matrix.shape}"
            )
        return matrix


def _fit_together(runs: list[_LibraryRun]) -> None:
    """They share the time equally. After an error each fits alone, so that it reaches only those that cause it."""
    start, trials = time.perf_counter(), [run.inference for run in runs]
    with suppress(Exception):
        fits = with_checks(trials[0].fits([trial.first_design for trial in trials], average=False)) if trials else []
        for run, fit in zip(runs, fits, strict=True):
            run.first_fit, run.seconds = fit, run.seconds + (time.perf_counter() - start) / len(runs)
