"""Traces kept beside JAX's compilation cache. That cache saves compiling, but not the second it takes to trace."""

import hashlib
from contextlib import suppress
from pathlib import Path

import jax
import numpy as np

from jaxvbnet._runtime.compilation_cache import cache_folder
from jaxvbnet._runtime.compiler import Flat
from jaxvbnet._runtime.source import source_digest

_DIGEST_BYTES = hashlib.sha256().digest_size


def traced(function: Flat, shapes: list[jax.ShapeDtypeStruct], description: str) -> Flat:
    """`function`, from a stored trace where JAX has a cache folder. A missing or damaged trace is made anew."""
    if (folder := cache_folder()) is None:
        return function
    key = f"{description} {shapes} {source_digest()} {jax.__version__} {jax.default_backend()}"
    path = Path(folder, "traces", hashlib.sha256(key.encode()).hexdigest())
    if (content := _read(path)) is None:
        content = bytes(jax.export.export(jax.jit(function))(*shapes).serialize())
        _write(path, content)
    # jaxlib finds LAPACK when it first lowers a factorisation, and a stored trace is already lowered.
    jax.jit(jax.lax.linalg.tridiagonal).lower(np.eye(2))
    return jax.export.deserialize(bytearray(content)).call


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(stored[_DIGEST_BYTES:]).digest():
            return stored[_DIGEST_BYTES:]
    return None


def _write(path: Path, content: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(hashlib.sha256(content).digest() + content)
