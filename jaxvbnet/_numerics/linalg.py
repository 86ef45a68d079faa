"""Factorisations, at the size they need and one matrix a call, and the small helpers of compiled loops."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

Result = TypeVar("Result")

# While a batch of targets is traced, branches and loops over matrices save nothing: all of them would run.
vectorised = jax.make_user_context(False)


def active_first(active: Bool[Array, " link"]) -> tuple[Int[Array, " link"], Int[Array, " link"]]:
    """The order that moves the active links to the front, and each link's place in it."""
    order = jnp.argsort(~active)
    return order, jnp.argsort(order)


def at_fitting_size(work: Callable[[int], Result], needed: Int[Array, ""], most: int, ratio: float) -> Result:
    """Run `work(size)` at the smallest of a few sizes that holds `needed` links.

    A factorisation costs the cube of its size, masked or not, while each size costs compilation time.
    """
    if vectorised.value:
        return work(most)
    sizes = [most]
    while 3 <= (smaller := math.floor(sizes[0] / ratio + 0.5)) < sizes[0]:
        sizes.insert(0, smaller)
    return lax.switch(jnp.sum(needed > jnp.array(sizes[:-1], int)), [partial(work, size) for size in sizes])


def one_by_one(work: Callable[..., Result], *stacks: Array) -> Result:
    """`vmap(work)`, for work that calls LAPACK.

    jaxlib hands a batched call to XLA's thread pool and waits for it there. When every thread of the pool
    is running a target, that is a deadlock; a call on a single matrix runs in place.
    """
    if vectorised.value:
        return jax.vmap(work)(*stacks)
    if len(stacks[0]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], work(*(stack[0] for stack in stacks)))
    return lax.map(lambda matrices: work(*matrices), stacks)


def where_needed(needed: Bool[Array, " link"], work: Callable[..., Result], *stacks: PyTree) -> Result:
    """`vmap(work)` for the links that are `needed`. The others get zeros, and cost nothing."""
    traced_once = jax.jit(work)
    blank = blank_like(traced_once, *jax.tree.map(lambda stack: stack[0], stacks))

    if vectorised.value:
        return jax.vmap(lambda wanted, arguments: choose(wanted, traced_once(*arguments), blank))(needed, stacks)
    order, _ = active_first(needed)

    def fill(place: Int[Array, ""], results: Result) -> Result:
        link = entry(order, place)
        own = traced_once(*jax.tree.map(partial(entry, index=link), stacks))
        return jax.tree.map(partial(with_entry, index=link), results, own)

    zeros = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(needed), *leaf.shape)), blank)
    return lax.fori_loop(0, needed.sum(), fill, zeros)


def entry(stack: Array, index: Int[Array, ""], axis: int = 0) -> Array:
    """`stack[index]`, without the operations that wrap a negative index around."""
    return lax.dynamic_index_in_dim(stack, index, axis, keepdims=False, allow_negative_indices=False)


def with_entry(stack: Array, value: Array, index: Int[Array, ""]) -> Array:
    """`stack.at[index].set(value)`, likewise."""
    return lax.dynamic_update_index_in_dim(stack, value, index, 0, allow_negative_indices=False)


def cholesky(symmetric: Float[Array, "column column"]) -> Float[Array, "column column"]:
    return lax.linalg.cholesky(symmetric.T, symmetrize_input=False)  # transposed, it is in LAPACK's layout


def inverse_transposed(lower: Float[Array, "column column"]) -> Float[Array, "column column"]:
    return lax.linalg.triangular_solve(lower, jnp.eye(len(lower)).T, lower=True).T


def padded(array: Array, value: int, *after: int) -> Array:
    return lax.pad(array, jnp.array(value, array.dtype), [(0, count, 0) for count in after])


def choose(condition: Bool[Array, "..."], if_true: PyTree, if_false: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def blank_like(work: Callable[..., Result], *arguments: object) -> Result:
    """Zeros in the shape of `work(*arguments)`. A loop that starts from them compiles `work` only once."""
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(work, *arguments))
