"""How compiled programs are run: in double precision, one target a core, with one BLAS thread each."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import ParamSpec, TypeVar

import jax
import scipy.linalg  # noqa: F401  # loads the BLAS that JAX calls, so that it can be limited
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")
OPTS = eval(os.environ.get("OPTS", "{}"))

def program(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile `function`; its results come back as NumPy arrays."""
    compiled = jax.jit(function, compiler_options=OPTS)

    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return jax.device_get(compiled(*args, **kwargs))

    return run


@contextmanager
def numerics() -> Iterator[None]:
    with jax.enable_x64(True), _blas().limit(limits=1, user_api="blas"):
        yield


def over_cores(work: Callable[[Item], Result], items: Sequence[Item], progress: bool | None) -> list[Result]:
    def in_double_precision(item: Item) -> Result:
        with jax.enable_x64(True):
            return work(item)

    pool = ThreadPoolExecutor(int(os.environ.get("NT", 2)))
    try:
        return list(pool.map(in_double_precision, items))
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
