"""What the library raises and warns with."""

import importlib
import inspect
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from types import ModuleType

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """The data or the options cannot be used. The message names the place and the cause."""


class InferenceWarning(UserWarning):
    """There is an answer, but something about it needs attention."""


class MissingExtra(InputError, ImportError):
    """The message says how to install it."""


def extra(module: str, name: str, needed_by: str = "this") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f'{needed_by} needs {module.partition(".")[0]}; install it from the clone with: pip install ".[{name}]"'
        ) from error


def warn(message: str) -> None:
    """Warn at the line of the user's code that called the library."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package, frame, level = os.path.dirname(__file__) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InferenceWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings instead of showing them. `warnings.catch_warnings` is not safe in threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} must be one of {listing(list(choices))}, not {value!r}")


def listing(items: Sequence[object], most: int = 8) -> str:
    """Names for a message, cut short where there are many."""
    shown = ", ".join(map(repr, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def first_few(texts: Sequence[str], most: int, separator: str = ", ") -> str:
    """For a message. A comma is left out before the count of the others."""
    more = f"{separator.removeprefix(',')}and {len(texts) - most} more"
    return separator.join(texts[:most]) + more * (len(texts) > most)


def named(names: Sequence[object], mask: Iterable[object]) -> str:
    """The listing of the names that `mask` picks."""
    return listing([name for name, chosen in zip(names, mask, strict=False) if chosen])


def check_switch(argument: str, value: object) -> None:
    is_numpy_bool = getattr(value, "dtype", None) == "bool" and getattr(value, "shape", None) == ()
    if value is not None and not isinstance(value, bool) and not is_numpy_bool:
        raise InputError(f"{argument} must be True, False or None, not {value!r}")
