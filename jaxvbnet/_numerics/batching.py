"""A whole program under a user's `vmap` and shardings."""

from collections.abc import Callable
from functools import wraps
from itertools import compress
from typing import Any, TypeVar, cast

import jax
from jax import lax
from jax.custom_batching import custom_vmap
from jax.sharding import PartitionSpec
from jaxtyping import Array, PyTree

from jaxvbnet._numerics.loops import is_vectorised

Work = TypeVar("Work", bound=Callable[..., Any])


def with_any_sharding(work: Work) -> Work:
    """With explicit axes in a mesh, each operation would need to be told its sharding. The compiler chooses instead."""

    @wraps(work)
    def call(*arguments: PyTree) -> PyTree:
        meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments))
        if (mesh := next((mesh for mesh in meshes if mesh.explicit_axes), None)) is None:
            return work(*arguments)
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(work, out_sharding=PartitionSpec())(*arguments)

    return cast(Work, call)


def by_items(work: Work) -> Work:
    """Under `vmap`, each device works by itself on its part of a batch that is sharded over explicit axes.

    A CPU takes one item at a time, so that each skips the work that it does not need. The result has no derivatives.
    """
    single = custom_vmap(with_any_sharding(work))

    @single.def_vmap
    def of_batch(_: int, batched: list[PyTree], *arguments: PyTree) -> tuple[PyTree, PyTree]:
        (leaves, tree), is_batched = jax.tree.flatten(arguments), jax.tree.leaves(batched)

        def on_one_device(*leaves: Array) -> PyTree:
            def of_item(*item: Array) -> PyTree:
                given = iter(item)
                whole = [next(given) if many else leaf for leaf, many in zip(leaves, is_batched, strict=True)]
                return (work if is_vectorised() else single)(*jax.tree.unflatten(tree, whole))

            stacks = list(compress(leaves, is_batched))
            return jax.vmap(of_item)(*stacks) if is_vectorised() else lax.map(lambda item: of_item(*item), stacks)

        shardings = (jax.typeof(leaf).sharding for leaf in compress(leaves, is_batched))
        if (sharding := next((sharding for sharding in shardings if sharding.spec[0] is not None), None)) is None:
            results = on_one_device(*leaves)
        else:
            split = PartitionSpec(sharding.spec[0])
            specs = tuple(split if many else PartitionSpec() for many in is_batched)
            placed = [jax.reshard(leaf, sharding.update(spec=spec)) for leaf, spec in zip(leaves, specs, strict=True)]
            results = jax.shard_map(
                on_one_device, mesh=sharding.mesh, in_specs=specs, out_specs=split, check_vma=False
            )(*placed)
        return results, jax.tree.map(lambda _: True, results)

    @wraps(work)
    def call(*arguments: PyTree) -> PyTree:
        return single(*arguments)

    return cast(Work, call)
