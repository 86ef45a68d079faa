"""Compiled loops that skip needless work: one item at a time on a CPU, and all at once on an accelerator."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Int, PyTree, Shaped

Result = TypeVar("Result")

# True or False overrules the platform, so that a CPU can run an accelerator's programs.
vectorised = jax.make_user_context(None)


def is_vectorised() -> bool:
    return jax.default_backend() != "cpu" if vectorised.value is None else vectorised.value


def where_needed(needed: Bool[Array, " item"], work: Callable[..., Result], *stacks: PyTree) -> Result:
    """`vmap(work)` for the items that are `needed`. The others get zeros, and on a CPU they cost nothing."""
    traced_once, stacks = jax.jit(work), jax.tree.map(jnp.asarray, stacks)
    blank = blank_like(traced_once, *jax.tree.map(lambda stack: stack[0], stacks))
    if is_vectorised():
        # A vectorised loop waits for its slowest item, so the others repeat one that is needed anyway.
        stand_in = entry(stacks, jnp.argmax(needed))

        def of_item(wanted: Bool[Array, ""], arguments: PyTree) -> Result:
            return choose(wanted, traced_once(*choose(wanted, arguments, stand_in)), blank)

        return lax.cond(
            batch_max(needed.any()),
            lambda: jax.vmap(of_item)(needed, stacks),
            lambda: jax.vmap(lambda _: blank)(needed),
        )

    def of_number(number: Int[Array, ""]) -> Result:
        return lax.cond(entry(needed, number), lambda: traced_once(*entry(stacks, number)), lambda: blank)

    return lax.map(of_number, jnp.arange(len(needed)))


def at_fitting_size(work: Callable[[int], Result], needed: Int[Array, ""], most: int, ratio: float) -> Result:
    """Run `work(size)` at the smallest of a few sizes that holds `needed` links.

    A factorisation costs the cube of its size, masked or not, while each size costs compilation time.
    """
    sizes = [most]
    while 3 <= (smaller := math.floor(sizes[0] / ratio + 0.5)) < sizes[0]:
        sizes.insert(0, smaller)
    branch = jnp.sum(batch_max(needed) > jnp.array(sizes[:-1], int))
    return lax.switch(branch, [partial(work, size) for size in sizes])


@custom_vmap
def batch_max(value: Array) -> Array:
    """Under `vmap`, the largest of the batch. A branch on it stays a branch, where `vmap` would take every one."""
    return value


@batch_max.def_vmap
def _of_batch(_: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return batch_max(value.max(axis=0) if batched[0] else value), False


def active_first(active: Bool[Array, " link"]) -> tuple[Int[Array, " link"], Int[Array, " link"]]:
    """The order that moves the active links to the front, and each link's place in it."""
    order = jnp.argsort(~active)
    return order, jnp.argsort(order)


def ranks(values: Shaped[Array, " item"]) -> Int[Array, " item"]:
    """From 0 for the smallest. Ties go by position."""
    return jnp.argsort(jnp.argsort(values))


def entry(stacks: PyTree, index: Int[Array, ""], axis: int = 0) -> PyTree:
    """`stack[index]` of each, without the operations that wrap a negative index around."""
    take = partial(lax.dynamic_index_in_dim, index=index, axis=axis, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(take, stacks)


def with_entry(stacks: PyTree, values: PyTree, index: Int[Array, ""]) -> PyTree:
    """`stack.at[index].set(value)` of each, likewise."""
    put = partial(lax.dynamic_update_index_in_dim, index=index, axis=0, allow_negative_indices=False)
    return jax.tree.map(put, stacks, values)


def padded(array: Array, value: int, *after: int) -> Array:
    return lax.pad(array, jnp.array(value, array.dtype), [(0, count, 0) for count in after])


def choose(condition: Bool[Array, "..."], if_true: PyTree, if_false: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def blank_like(work: Callable[..., Result], *arguments: object) -> Result:
    """Zeros in the shape of `work(*arguments)`. A loop that starts from them compiles `work` only once."""
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(work, *arguments))
