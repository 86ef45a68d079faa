"""What tells one state of this package's code from another, also between releases."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def source_digest() -> str:
    """The same on every operating system."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources).replace(b"\r\n", b"\n")).hexdigest()
