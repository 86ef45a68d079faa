"""Executables to and from a store. Whatever goes wrong here, the program can still be compiled."""

import pickle
from contextlib import suppress
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxvbnet._runtime.cache.store import Store


def save(store: Store, key: str, executable: jax.stages.Compiled) -> None:
    with suppress(Exception):  # not every backend can serialise
        loaded: Any = executable.runtime_executable()
        devices = loaded.local_devices()
        store.write(key, pickle.dumps((devices[0].platform, [device.id for device in devices], serialize(executable))))


def load(store: Store, key: str) -> jax.stages.Compiled | None:
    if (content := store.read(key)) is not None:
        with suppress(Exception):
            backend, numbers, (code, arguments, results) = pickle.loads(content)
            devices = {device.id: device for device in jax.local_devices(backend=backend)}
            _find_lapack()
            return deserialize_and_load(code, arguments, results, backend, [devices[number] for number in numbers])
    return None


@cache
def _find_lapack() -> None:
    """jaxlib does so when it first lowers a factorisation. Until then, an executable that calls one would crash."""
    jax.jit(partial(jax.lax.linalg.cholesky, symmetrize_input=False)).lower(np.eye(1, dtype=np.float32))
