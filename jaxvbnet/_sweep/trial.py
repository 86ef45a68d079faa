"""One method on one case: a row of a sweep. And a batch of them, which share their stacks."""

import hashlib
import json
import time
from collections.abc import Mapping, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvbnet._api.infer import inference
from jaxvbnet._errors import InputError, collected_warnings
from jaxvbnet._runtime.executors.threads import on_own_core
from jaxvbnet._runtime.numerics import numerics
from jaxvbnet._runtime.steps import Request, Step, Steps, each_step_through, finished, requested, together
from jaxvbnet._simulation.state_space import StateSpace
from jaxvbnet._storage.fingerprints import as_json
from jaxvbnet._storage.sweep_checkpoint import KEY, SCORES, Row
from jaxvbnet._sweep.scores import outcome_of, scored
from jaxvbnet._sweep.setting import Case

_TO_GO_ON = 'on_error="record" lets the sweep go on'


@dataclass(frozen=True)
class Trial:
    case: Case
    method: str
    options: Mapping[str, Any]

    @property
    def key(self) -> tuple[str, int, str, int]:
        return self.case.setting.name, self.case.samples, self.method, self.case.trial

    def __str__(self) -> str:
        setting, samples, method, trial = self.key
        return f"trial {trial} of {method!r} on {setting!r} with {samples} samples"

    def steps(self, record_error: bool) -> Steps[Row]:
        """With the digest that a checkpoint needs, or else with an `error`."""
        try:
            return (yield from self._scored())
        except Exception as error:
            if record_error:
                blank = dict.fromkeys(SCORES, np.nan) | {"converged": False, "warnings": "", "seconds": np.nan}
                return {**dict(zip(KEY, self.key, strict=True)), **blank, "error": f"{type(error).__name__}: {error}"}
            if type(error) in (InputError, FloatingPointError):
                raise type(error)(f"{self}: {error}; {_TO_GO_ON}") from error
            error.add_note(f"This was {self}; {_TO_GO_ON}.")
            raise

    def _scored(self) -> Steps[Row]:
        system = self.case.system()
        seen = self.case.recording(system)
        options: dict[str, Any] = {**self.options, "progress": False}
        if getattr(options.get("model"), "allowed_inputs", None) is None:
            options.setdefault("allowed_inputs", self.case.wiring(system))
        stopwatch = _Stopwatch()
        with collected_warnings() as warnings:
            network = yield from each_step_through(
                stopwatch, inference(seen.y, seen.u if seen.u.size else None, among_trials=True, **options)
            )
        outcome = outcome_of(network, system.links, self.case.fresh_recording(system, max(network.lags)))
        (scores,) = yield from requested(scored, [outcome])
        return {
            **dict(zip(KEY, self.key, strict=True)),
            **scores,
            "converged": network.converged,
            "warnings": "\n".join(warnings),
            "seconds": stopwatch.seconds,
            "digest": self.digest(system),
        }

    def digest(self, system: StateSpace) -> str:
        """Of all that decides the row, beside its key. Checkpoints hold it, so it must never change."""
        setting = self.case.setting
        matrices = [system.nodes, system.a, system.b_u, system.b_e]
        facts = [matrices, float(setting.snr), bool(setting.known_wiring), self.case.seed, dict(self.options)]
        return hashlib.sha256(json.dumps(facts, sort_keys=True, default=as_json).encode()).hexdigest()[:16]


def run_batch(trials: Sequence[Trial], record_error: bool) -> list[Row]:
    """Trials with the same options, in lockstep. They share the time of their stacks equally."""
    stopwatch, start = _Stopwatch(), time.perf_counter()
    with numerics(), on_own_core():  # so that a trial that ends leaves the thread's settings as the others need them
        # Each has a context of its own, which holds its warnings.
        separate = [each_step_through(copy_context().run, trial.steps(record_error)) for trial in trials]
        rows = finished(each_step_through(stopwatch, together(separate)))
    share = (time.perf_counter() - start - stopwatch.seconds) / len(rows)
    return [row | {"seconds": row["seconds"] + share} for row in rows]


@dataclass
class _Stopwatch:
    seconds: float = 0.0

    def __call__(self, step: Step) -> Request:
        start = time.perf_counter()
        try:
            return step()
        finally:
            self.seconds += time.perf_counter() - start
