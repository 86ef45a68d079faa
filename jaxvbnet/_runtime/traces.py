"""Traces kept beside JAX's compilation cache. That cache saves compiling, but not the second it takes to trace."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import numpy as np

from jaxvbnet._runtime.compiler import Flat

_DIGEST_BYTES = hashlib.sha256().digest_size


def traced(function: Flat, shapes: list[jax.ShapeDtypeStruct], description: str) -> Flat:
    """`function`, from a stored trace where JAX has a cache folder. A missing or damaged trace is made anew."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or not jax.config.values["jax_enable_compilation_cache"] or "://" in str(folder):
        return function
    key = f"{description} {shapes} {_source_digest()} {jax.__version__} {jax.default_backend()}"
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


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
