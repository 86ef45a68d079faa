"""How compiled programs are run: in double precision, one target a core, with one BLAS thread each."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import jax
import scipy.linalg  # noqa: F401  # loads the BLAS that JAX calls, so that it can be limited
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from jaxvbnet._errors import InputError

Result = TypeVar("Result")


@contextmanager
def numerics() -> Iterator[None]:
    """Double precision in this thread, and no BLAS threads to compete with the workers."""
    with jax.enable_x64(True), _blas().limit(limits=1, user_api="blas"):
        yield


def over_targets(work: Callable[[int], Result], targets: int, progress: bool) -> list[Result]:
    """`work` for each target, on all cores. The bar appears only on a terminal, and only for long work."""

    def in_double_precision(target: int) -> Result:
        with jax.enable_x64(True):
            return work(target)

    pool = ThreadPoolExecutor(min(targets, _cores()))
    try:
        futures = [pool.submit(in_double_precision, target) for target in range(targets)]
        results, hidden = [], None if progress else True
        with tqdm(
            total=targets, unit="node", file=sys.stderr, disable=hidden, leave=False, delay=0.5, miniters=0
        ) as bar:
            for future in futures:
                while wait([future], timeout=0.25).not_done:
                    bar.update(0)  # keeps the clock running while the first target compiles
                bar.update()
                results.append(future.result())
        return results
    finally:
        pool.shutdown(cancel_futures=True)


def check_memory(blocks: int, channels: int, lags: int) -> None:
    """Refuse at once what would end with the process killed: several matrices of (channels · lags)² a worker."""
    needed = 8 * blocks * (channels * lags) ** 2 * (2 + 4 * _cores())
    if hasattr(os, "sysconf") and needed > (present := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")):
        raise InputError(
            f"{channels} channels with {lags} lags need about {needed / 1e9:.0f} GB of memory, and this machine has "
            f"{present / 1e9:.0f}; use fewer of either, and check that rows are samples and columns are nodes"
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
