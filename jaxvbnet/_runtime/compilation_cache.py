"""JAX's compilation cache. JAX never replaces an entry that was cut short, so such entries are deleted here."""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import jax

_SMALL = 2**15  # bytes
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def cache_folder() -> Path | None:
    """If the cache is on, and on a local disk."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or not jax.config.values["jax_enable_compilation_cache"] or "://" in str(folder):
        return None
    return Path(folder)


def heal(function_name: str) -> None:
    """Before a function of this name is compiled."""
    if folder := cache_folder():
        _delete_damaged(folder.glob(f"jit_{function_name}-*-cache"))


def heal_small_entries() -> None:
    """Those of helper functions, which JAX names by itself. Once is enough for a process."""
    if folder := cache_folder():
        _heal_small_entries(folder)


@cache
def _heal_small_entries(folder: Path) -> None:
    _delete_damaged(folder.glob("jit_*-cache"), _SMALL)


def _delete_damaged(entries: Iterable[Path], most_bytes: int | None = None) -> None:
    with suppress(OSError):
        for entry in entries:
            with suppress(OSError):  # another process came first, or the folder is read-only
                if (most_bytes is None or entry.stat().st_size <= most_bytes) and _is_damaged(entry.read_bytes()):
                    entry.unlink()


def _is_damaged(content: bytes) -> bool:
    """JAX compresses with Zstandard where it is installed, and otherwise with zlib."""
    for library in ("compression.zstd", "zstandard") if content.startswith(_ZSTANDARD) else ("zlib",):
        with suppress(ImportError):
            module = import_module(library)
            try:
                module.decompress(content)
            except getattr(module, "ZstdError", zlib.error):
                return True
            return False
    return False
