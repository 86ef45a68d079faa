"""Small loops as single routines. XLA on a CPU otherwise dispatches each operation of each step by itself."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
from jax.experimental.xla_metadata import set_xla_metadata

Work = TypeVar("Work", bound=Callable[..., Any])

# Only under the library's compiler options: with XLA's own, such a routine can fail to compile.
may_fuse = jax.make_user_context(False)


def fused(work: Work) -> Work:
    """For work without a matrix product, a factorisation or a sort, since those call other libraries.

    Its results must depend on every argument, at every size. XLA aborts the process if it finds that one is unused.
    """
    call = jax.jit(work)

    @wraps(work)
    def marked(*arguments: object) -> object:
        results = call(*arguments)
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false") if may_fuse.value else results

    return cast(Work, marked)
