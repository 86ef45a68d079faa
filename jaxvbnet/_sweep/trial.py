"""One method on one case: a row of a sweep."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxvbnet._errors import InputError
from jaxvbnet._storage.fingerprints import as_json
from jaxvbnet._storage.sweep_checkpoint import KEY, SCORES, Row
from jaxvbnet._sweep.setting import Case, Drawn

Method = Mapping[str, Any] | Callable[..., object]  # options of `infer`, or a function of (y, u)

_TO_GO_ON = 'on_error="record" lets the sweep go on'


@dataclass(frozen=True)
class Trial:
    case: Case
    label: str
    method: Method

    @property
    def key(self) -> tuple[str, int, str, int]:
        """With the noise level, it tells the trial from all others."""
        return self.case.setting.name, self.case.samples, self.label, self.case.trial

    def __str__(self) -> str:
        setting, samples, method, trial = self.key
        noise = f" at {self.case.snr:g} dB" if np.size(self.case.setting.snr) > 1 else ""
        return f"trial {trial} of {method!r} on {setting!r} with {samples} samples{noise}"

    def row(self, **cells: object) -> Row:
        return {**dict(zip(KEY, self.key, strict=True)), "snr": self.case.snr, **cells}

    def failed(self, error: Exception, record: bool) -> Row:
        """Its row, if the error is to be recorded."""
        if record:
            blank = dict.fromkeys(SCORES, np.nan) | {"converged": False, "warnings": "", "seconds": np.nan}
            return self.row(**blank, error=f"{type(error).__name__}: {error}")
        if type(error) in (InputError, FloatingPointError):
            raise type(error)(f"{self}: {error}; {_TO_GO_ON}") from error
        error.add_note(f"This was {self}; {_TO_GO_ON}.")
        raise error

    def digest(self, drawn: Drawn) -> str:
        """Of all that decides the row, beside its key. Checkpoints hold it, so it must never change."""
        case = self.case
        facts = [drawn.facts, case.snr, bool(case.setting.known_wiring), case.seed, _described(self.method)]
        return hashlib.sha256(json.dumps(facts, sort_keys=True, default=as_json).encode()).hexdigest()[:16]


def _described(method: Method) -> object:
    """A function is known by its name, and by what a `partial` gives it."""
    if isinstance(method, partial):
        return [_described(method.func), method.args, method.keywords]
    return getattr(method, "__qualname__", type(method).__qualname__) if callable(method) else dict(method)
