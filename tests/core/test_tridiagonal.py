import jax
import numpy as np
import pytest
from scipy.linalg import eigvalsh_tridiagonal

from jaxvbnet._numerics.loops import vectorised
from jaxvbnet._regression.search.tridiagonal import Bands, Matrices, Vectors, bands_of
from jaxvbnet._runtime.program import Program

pytestmark = pytest.mark.usefixtures("x64")


def bands(matrices: Matrices, vectors: Vectors) -> Bands:
    return bands_of(matrices, vectors)


def drawn(rank):
    """Full, singular, graded over many orders, with zero columns, and with no vector."""
    rng = np.random.default_rng(rank)
    roots, vectors = rng.standard_normal((5, 2 * rank, rank)), rng.standard_normal((5, rank))
    roots[1, rank // 2 :], vectors[4] = 0, 0
    for place, scale in [(2, 0.01 ** np.arange(rank)), (3, np.arange(rank) < 2)]:
        roots[place] *= scale
        vectors[place] *= scale
    return roots.mT @ roots, vectors


def check(found, matrices, vectors, tolerance):
    for (diagonal, squares), matrix, vector in zip(np.asarray(found, float), matrices, vectors, strict=True):
        beside, spectrum, one = np.sqrt(squares[1:]), np.linalg.eigvalsh(matrix), np.eye(len(vector))
        np.testing.assert_allclose(eigvalsh_tridiagonal(diagonal, beside), spectrum, atol=tolerance * spectrum[-1])
        inverse = np.linalg.inv(np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1) + one)
        expected = vector @ np.linalg.solve(matrix + one, vector)
        assert squares[0] * inverse[0, 0] == pytest.approx(expected, rel=100 * tolerance)


@pytest.mark.parametrize(("rank", "accelerator"), [(1, False), (8, False), (20, False), (20, True), (33, True)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_the_bands_keep_the_spectrum_and_the_quadratic_form(rank, accelerator, dtype, tolerance):
    given = drawn(rank)
    with vectorised(accelerator):
        check(jax.jit(bands_of)(*(own.astype(dtype) for own in given)), *given, tolerance)


@pytest.mark.parametrize("size", [1e-30, 9e-20, 1e-17])
def test_a_vector_whose_squares_underflow_does_not_distort_the_matrix(size):
    matrix = drawn(8)[0][:1].astype(np.float32)
    vector = size * np.linspace(0.5, 2, 8, dtype=np.float32)[None]
    [(diagonal, squares)] = Program(bands)(matrix, vector)
    assert diagonal.sum() == pytest.approx(np.trace(matrix[0]), rel=1e-5)
    assert diagonal @ diagonal + 2 * squares[1:].sum() == pytest.approx(np.sum(matrix**2), rel=1e-5)
