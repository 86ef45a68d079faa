"""What tells one state of this package's code from another, also between releases."""

import hashlib
from functools import cache
from pathlib import Path

import jaxvbnet


@cache
def source_digest() -> str:
    """The same on every operating system."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in _sources()).replace(b"\r\n", b"\n")).hexdigest()


def is_source_as_imported() -> bool:
    """Whether the digest is that of the code that runs: not after an edit or upgrade, nor in a frozen application."""
    try:
        changes = [max(status.st_mtime, status.st_ctime) for status in map(Path.stat, _sources())]
    except OSError:
        return False
    return bool(changes) and max(changes) < jaxvbnet._IMPORTED_AT  # noqa: SLF001


@cache
def _sources() -> list[Path]:
    return sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
