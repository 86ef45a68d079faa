"""Keeping a library's warnings from the user, safely in threads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4


@contextmanager
def silenced(message: str = "", module: str = "") -> Iterator[None]:
    """Add one narrow filter, and take just that one out. `catch_warnings` would restore another thread's filters."""
    entry = "ignore", re.compile(f"(?#{uuid4().hex}){message}"), Warning, re.compile(module), 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        present: Any = warnings.filters  # another thread may have put a copy in their place
        for holder in (filters, present):
            with suppress(ValueError):
                holder.remove(entry)
