"""The entry point: parse, dispatch, and turn failures into messages and exit codes."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from jaxvbnet._cli.arguments import parser
from jaxvbnet._errors import InputError


def run() -> NoReturn:
    """The process itself. Collecting garbage while JAX loads, traces and exits would add half a second."""
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names from a file need not fit the locale
        sys.stdout.reconfigure(encoding="utf-8")
    code = main()
    gc.freeze()
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            module = import_module(f"jaxvbnet._cli.{getattr(arguments, 'module', arguments.command)}")
            getattr(module, getattr(arguments, "function", "run"))(arguments)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error), 2)
    except FloatingPointError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("out of memory; use fewer lags or fewer nodes", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _fail(str(error), 1)
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"jaxvbnet: warning: {message}", file=sys.stderr)


def _fail(message: str, code: int) -> int:
    print(f"jaxvbnet: error: {message}", file=sys.stderr)
    return code
