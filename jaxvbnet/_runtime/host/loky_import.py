"""loky, imported only when processes are needed, and without disturbing joblib's copy of it."""

import multiprocessing.context
from functools import cache
from types import ModuleType


@cache
def imported_loky() -> ModuleType:
    """Both copies register a process context named "loky", and neither works with that of the other."""
    contexts = vars(multiprocessing.context)["_concrete_contexts"]
    before = dict(contexts)
    import loky.backend.resource_tracker

    contexts.update(before)
    return loky
