"""The command line keeps compiled programs on disk, so that only the first run of a size waits for them."""

import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_dir


def keep_compilations() -> None:
    """JAX's own environment variables move the cache or turn it off. Without a writable folder, do without."""
    import jax

    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if folder is None and jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        with suppress(OSError):
            own = Path(user_cache_dir("jaxvbnet"))
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(own, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(own))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
