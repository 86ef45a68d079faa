"""Symmetric matrices made tridiagonal, by reflections that also turn a given vector into the first axis."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxvbnet._numerics.fusion import fused
from jaxvbnet._numerics.linalg import entry, one_by_one

Matrices = Float[Array, "matrix rank rank"]
Vectors = Float[Array, "matrix rank"]
Bands = Float[Array, "matrix 2 rank"]  # the diagonal; and the squares of the vector's norm and of the next diagonal

_SMALL = 32  # rows; LAPACK is quicker with more, and three to five times slower with the usual 8 to 20


def bands_of(matrices: Matrices, vectors: Vectors) -> Bands:
    return _by_reflections(matrices, vectors) if vectors.shape[1] <= _SMALL else _by_lapack(matrices, vectors)


@fused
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
        image = jnp.sum(matrix * v[:, None], axis=2)
        w = image - jnp.sum(v * image, axis=1, keepdims=True) / 2 * v
        matrix = matrix - v[:, :, None] * w[:, None] - w[:, :, None] * v[:, None]
        row = entry(matrix, axis, 1)
        return (matrix, row * (axes > axis)[None]), jnp.stack([entry(row, axis, 1), square])

    return lax.scan(reflect, (matrices, vectors), axes)[1].T


def _by_lapack(matrices: Matrices, vectors: Vectors) -> Bands:
    """It leaves the first axis alone, so the vector becomes a border."""
    lower = jnp.concatenate([vectors[..., None], matrices], axis=2)

    def reduced(bordered: Float[Array, "row row"]) -> Float[Array, "2 rank"]:
        _, diagonal, beside, _ = lax.linalg.tridiagonal(bordered)
        return jnp.stack([diagonal[1:], beside**2])

    return one_by_one(reduced, jnp.concatenate([jnp.zeros_like(lower[:, :1]), lower], axis=1))
