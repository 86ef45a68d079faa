"""Files that appear whole, or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from jaxvbnet._errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Before the work whose result goes there."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"path must be the path of a file, not {path!r}")
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot write {path}: it is a folder or a device; give the name of a file")
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: its folder does not exist, or is read-only")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    check_writable(path)
    final = os.path.realpath(path)
    partial = os.path.join(os.path.dirname(final), f".jaxvbnet-{uuid.uuid4().hex}.part")
    try:
        with open(partial, "xb") as file:
            with suppress(OSError):
                os.chmod(partial, os.stat(final).st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, final)
    finally:
        with suppress(FileNotFoundError):
            os.remove(partial)
