"""Factorisations that are safe under `vmap` and under derivatives."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float, PyTree

Work = TypeVar("Work", bound=Callable[..., Any])
Square = Float[Array, "column column"]


def one_matrix_a_call(work: Work) -> Work:
    """For work on arrays that calls LAPACK. On a CPU, `vmap` then makes a loop of it.

    jaxlib hands a batched call to XLA's thread pool, and waits for it there. When every thread of the pool waits so,
    that is a deadlock. A call on a single matrix runs in place.
    """
    single = custom_vmap(work)

    @single.def_vmap
    def of_batch(size: int, batched: list[bool], *arrays: Array) -> tuple[PyTree, PyTree]:
        stacks = [array if many else lax.broadcast(array, (size,)) for array, many in zip(arrays, batched, strict=True)]
        if size == 1:
            results = jax.tree.map(lambda leaf: leaf[None], single(*(stack[0] for stack in stacks)))
        else:
            results = lax.platform_dependent(*stacks, cpu=in_a_loop, default=jax.vmap(work))
        return results, jax.tree.map(lambda _: True, results)

    def in_a_loop(*stacks: Array) -> PyTree:
        return lax.map(lambda arrays: single(*arrays), stacks)

    return cast(Work, wraps(work)(jax.jit(single)))


@one_matrix_a_call
def cholesky(symmetric: Square) -> Square:
    return lax.linalg.cholesky(symmetric.T, symmetrize_input=False)  # transposed, it is in LAPACK's layout


@one_matrix_a_call
def solve_lower(lower: Square, right: Float[Array, "column side"]) -> Float[Array, "column side"]:
    return lax.linalg.triangular_solve(lower, right, left_side=True, lower=True)


@one_matrix_a_call
def solve_positive(symmetric: Square, right: Float[Array, " column"]) -> Float[Array, " column"]:
    return cho_solve(cho_factor(symmetric, lower=True), right)


@one_matrix_a_call
def eigh(symmetric: Square) -> tuple[Float[Array, " column"], Square]:
    values, vectors = jnp.linalg.eigh(symmetric)
    return values, vectors


@jax.custom_jvp
@one_matrix_a_call
def inverse_factor(symmetric: Square) -> Square:
    """The upper triangular `U` with `U Uᵀ = symmetric⁻¹`: the inverse of the transposed Cholesky factor."""
    lower = lax.linalg.cholesky(symmetric.T, symmetrize_input=False)
    return lax.linalg.triangular_solve(lower, jnp.eye(len(lower), dtype=lower.dtype).T, lower=True).T


@inverse_factor.defjvp
def _inverse_factor_slope(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    """Products alone, so that a Jacobian makes no batched call to LAPACK."""
    upper = inverse_factor(*primals)
    whitened = upper.T @ tangents[0] @ upper
    whitened = (whitened + whitened.T) / 2
    return upper, -upper @ (jnp.triu(whitened) - jnp.diag(jnp.diagonal(whitened)) / 2)


@jax.custom_jvp
@one_matrix_a_call
def inverse(matrix: Square) -> Square:
    return jnp.linalg.inv(matrix)


@inverse.defjvp
def _inverse_slope(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    found = inverse(*primals)
    return found, -found @ tangents[0] @ found


def half_log_det(upper: Float[Array, "*block column column"]) -> Float[Array, ""]:
    """Of the matrices that have these inverse factors, together."""
    return -jnp.log(jnp.diagonal(upper, axis1=-2, axis2=-1)).sum()
