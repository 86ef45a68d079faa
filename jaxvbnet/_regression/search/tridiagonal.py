"""Symmetric matrices made tridiagonal, by reflections that also turn a given vector into the first axis."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxvbnet._numerics.linalg import one_matrix_a_call
from jaxvbnet._numerics.loops import entry, is_vectorised

Matrices = Float[Array, "matrix rank rank"]
Vectors = Float[Array, "matrix rank"]
Bands = Float[Array, "matrix 2 rank"]  # the diagonal; and the squares of the vector's norm and of the next diagonal

_SMALL = 8  # rows


def bands_of(matrices: Matrices, vectors: Vectors) -> Bands:
    """On a CPU, LAPACK is quicker for all but small matrices. On an accelerator, it would take one at a time."""
    if is_vectorised() or vectors.shape[1] <= _SMALL:
        return _by_reflections(matrices, vectors)
    return jax.vmap(_by_lapack)(matrices, vectors)


def _by_reflections(matrices: Matrices, vectors: Vectors) -> Bands:
    """Householder's, for all matrices at once. Each turns what is left of the previous row into the next axis."""
    axes, limits = jnp.arange(vectors.shape[1]), jnp.finfo(vectors.dtype)
    negligible = float(limits.tiny / limits.eps)  # below it, squares underflow, and a reflection would distort

    def reflect(carry: tuple[Array, Array], axis: Int[Array, ""]) -> tuple[tuple[Array, Array], Array]:
        matrix, rest = carry
        square, leading = jnp.sum(rest**2, axis=1), entry(rest, axis, 1)
        norm = jnp.where(leading < 0, -1, 1) * jnp.sqrt(square)
        scale = jnp.where(square > negligible, 1 / jnp.sqrt(square + norm * leading), 0)
        v = (rest + norm[:, None] * (axes == axis)[None]) * scale[:, None]  # the reflection is I − v vᵀ
        image = jnp.einsum("mij,mj->mi", matrix, v)
        w = image - jnp.sum(v * image, axis=1, keepdims=True) / 2 * v
        matrix = matrix - v[:, :, None] * w[:, None] - w[:, :, None] * v[:, None]
        row = entry(matrix, axis, 1)
        return (matrix, row * (axes > axis)[None]), jnp.stack([entry(row, axis, 1), square])

    return lax.scan(reflect, (matrices, vectors), axes)[1].T


@one_matrix_a_call
def _by_lapack(matrix: Float[Array, "rank rank"], vector: Float[Array, " rank"]) -> Float[Array, "2 rank"]:
    """It leaves the first axis alone, so the vector becomes a border."""
    lower = jnp.column_stack([vector, matrix])
    _, diagonal, beside, _ = lax.linalg.tridiagonal(jnp.vstack([jnp.zeros_like(lower[:1]), lower]))
    return jnp.stack([diagonal[1:], beside**2])
