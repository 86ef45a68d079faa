"""JAX's own compilation cache, if the host has turned it on. The library's programs are kept in `cache/` instead."""

import zlib
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import jax

_SMALL = 2**15  # bytes
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def _cache_folder() -> Path | None:
    """If the cache is on, and on a local disk."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or not jax.config.values["jax_enable_compilation_cache"] or "://" in str(folder):
        return None
    return Path(folder)


def forget(function_name: str) -> None:
    """Delete what JAX has stored for a function whose name will not be used again."""
    if folder := _cache_folder():
        with suppress(OSError):
            for entry in folder.glob(f"jit_{function_name}-*"):
                entry.unlink()


def heal_small_entries() -> None:
    """Those of jitted helper functions. JAX never replaces an entry that was cut short, so it is deleted here."""
    if folder := _cache_folder():
        _heal_small_entries(folder)


@cache
def _heal_small_entries(folder: Path) -> None:
    """Once is enough for a process."""
    with suppress(OSError):
        for entry in folder.glob("jit_*-cache"):
            with suppress(OSError):  # another process came first, or the folder is read-only
                if entry.stat().st_size <= _SMALL and _is_damaged(entry.read_bytes()):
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
