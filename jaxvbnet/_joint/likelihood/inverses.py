"""The inverse of one complex matrix for each band, with the log of its determinant's modulus."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxvbnet._numerics.linalg import one_matrix_a_call
from jaxvbnet._types import Scalar

Matrices = Complex[Array, "band row column"]
_Part = Float[Array, "row column band"]  # real or imaginary
_Carry = tuple[_Part, _Part, Float[Array, " band"]]

SMALL = 20  # rows; with more, a call of LAPACK for each band is quicker


def inverses(matrices: Matrices) -> tuple[Matrices, Float[Array, " band"]]:
    """Further columns are solved for: `[A, B]` gives `[A⁻¹, A⁻¹ B]`.

    Small ones are not pivoted, so their leading minors must not vanish. Those of a spectrum are positive. Those of
    `I − W` vanish only if a subnetwork has a pole right on a band.
    """
    bands, rows, _ = matrices.shape
    if rows > SMALL:
        return jax.vmap(_by_lapack)(matrices)
    parts = jnp.moveaxis(matrices, 0, 2)
    real, imaginary, log_squares = lax.fori_loop(0, rows, _eliminated, (parts.real, parts.imag, jnp.zeros(bands)))
    return jnp.moveaxis(lax.complex(real, imaginary), 2, 0), log_squares / 2


def _eliminated(pivot: Int[Array, ""], carry: _Carry) -> _Carry:
    """One step of Gauss–Jordan in place, for all bands at once. The pivot's column becomes the inverse's."""
    real, imaginary, log_squares = carry

    def line(part: _Part, axis: int) -> Array:
        return lax.dynamic_index_in_dim(part, pivot, axis, allow_negative_indices=False)

    at_pivot = jnp.arange(real.shape[1]) == pivot
    in_row, in_column = at_pivot[: len(real), None, None], at_pivot[None, :, None]
    p, q = (line(line(part, 0), 1) for part in (real, imaginary))
    a, b = jnp.where(in_row, -1, line(real, 1)), jnp.where(in_row, 0, line(imaginary, 1))
    c, d = jnp.where(in_column, 1, line(real, 0)), jnp.where(in_column, 0, line(imaginary, 0))
    square, kept = p * p + q * q, (~(in_row | in_column)).astype(real.dtype)
    a, b, c, d, kept = lax.optimization_barrier((a, b, (c * p + d * q) / square, (d * p - c * q) / square, kept))
    return real * kept - (a * c - b * d), imaginary * kept - (a * d + b * c), log_squares + jnp.log(square[0, 0])


@one_matrix_a_call
def _by_lapack(matrix: Complex[Array, "row column"]) -> tuple[Complex[Array, "row column"], Scalar]:
    rows = len(matrix)
    factors, _, order = lax.linalg.lu(matrix[:, :rows])
    sides = jnp.concatenate([jnp.eye(rows, dtype=matrix.dtype), matrix[:, rows:]], axis=1)[order]
    half = lax.linalg.triangular_solve(factors, sides, left_side=True, lower=True, unit_diagonal=True)
    return lax.linalg.triangular_solve(factors, half, left_side=True), jnp.log(jnp.abs(jnp.diagonal(factors))).sum()
