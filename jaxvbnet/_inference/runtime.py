"""How compiled programs are run: in double precision, one target a core, with one BLAS thread each."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import jax
import scipy.linalg  # noqa: F401  # loads the BLAS that JAX calls, so that it can be limited
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from jaxvbnet._errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


@contextmanager
def numerics() -> Iterator[None]:
    """Double precision in this thread, and no BLAS threads to compete with the workers."""
    with jax.enable_x64(True), _blas().limit(limits=1, user_api="blas"):
        yield


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item], progress: bool) -> list[Result]:
    """`work` for each target, on all cores."""
    with progress_bar(len(items), "node", progress) as bar:
        return on_all_cores(work, items, bar)


def on_all_cores(work: Callable[[Item], Result], items: Sequence[Item], bar: tqdm) -> list[Result]:
    """Work that a worker hands out stays with that worker: the other cores are taken."""
    if getattr(_thread, "is_worker", False):
        return list(map(work, items))

    def as_worker(item: Item) -> Result:
        _thread.is_worker = True
        with jax.enable_x64(True):
            return work(item)

    pool, results = ThreadPoolExecutor(max(1, min(len(items), _cores()))), []
    try:
        for future in [pool.submit(as_worker, item) for item in items]:
            while wait([future], timeout=0.25).not_done:
                bar.update(0)  # keeps the clock running while the first item compiles
            bar.update()
            results.append(future.result())
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def progress_bar(total: int, unit: str, shown: bool, done: int = 0) -> tqdm:
    """It appears only on a terminal, and only for long work."""
    hidden = None if shown else True
    return tqdm(
        total=total, initial=done, unit=unit, file=sys.stderr, disable=hidden, leave=False, delay=0.5, miniters=0
    )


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
