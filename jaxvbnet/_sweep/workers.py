"""How many processes a sweep takes, and how large its batches are."""

import io
import pickle
from types import FunctionType
from typing import TYPE_CHECKING, Any

import cloudpickle

from jaxvbnet._errors import InputError
from jaxvbnet._runtime import machine
from jaxvbnet._runtime.devices import active_devices
from jaxvbnet._runtime.executors.base import threads_of
from jaxvbnet._runtime.executors.processes import can_start_processes

if TYPE_CHECKING:
    from distributed import Client

_TRIALS_A_PROCESS = 32  # with fewer, a process is not worth starting
_MEMORY_SHARE = 0.25  # of the machine's, for the processes' libraries
_BATCHES_A_WORKER = 4
_STATELESS = "builtins", "functools", "jaxvbnet", "numpy", "pandas"


def check_can_be_sent(given: object) -> None:
    try:
        cloudpickle.dumps(given)
    except Exception as error:
        raise InputError(f"the settings and methods cannot be sent to processes ({error}); use processes=1") from error


def default_processes(trials: int, at_once: int, given: object) -> int:
    """One a core. But a user's own code among what was `given` stays in the user's process, whose state it may use."""
    room = _MEMORY_SHARE * machine.memory() / machine.LIBRARIES
    count = int(min(machine.cores(), at_once, trials / _TRIALS_A_PROCESS, room))
    return count if count > 1 and can_start_processes() and not _holds_own_code(given) else 1


def batch_sizes(at_once: int, trials: int, processes: int, client: "Client | None") -> tuple[int, int]:
    """The trials of a batch, and how many batches run side by side. Workers get several each, to end together."""
    if client:
        workers = threads_of(client)
    elif processes == 1 and active_devices.get():
        return at_once, 1
    else:
        workers = processes if processes > 1 else min(machine.cores(), at_once)
        at_once //= workers
    return max(min(at_once, trials // (_BATCHES_A_WORKER * workers)), 1), workers


class _StatelessPickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:  # noqa: ANN401
        if isinstance(value, type | FunctionType) and value.__module__.partition(".")[0] not in _STATELESS:
            raise pickle.PicklingError
        return NotImplemented


def _holds_own_code(given: object) -> bool:
    try:
        _StatelessPickler(io.BytesIO()).dump(given)
    except Exception:  # what cannot be pickled could not be sent either
        return True
    return False
