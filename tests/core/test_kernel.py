import jax.numpy as jnp
import numpy as np
import pytest
from oracles import dc, ss, tc
from scipy.special import expit, logit

from jaxvbnet._variational.kernels import tc as diagonal
from jaxvbnet._variational.kernels.grid import grid
from jaxvbnet.kernels import DC, SS, TC

pytestmark = pytest.mark.usefixtures("x64")


def log_weights(log_odds, lags):
    return np.asarray(diagonal.log_weights(jnp.array(log_odds), jnp.arange(1, lags + 1), jnp.array(lags)))


@pytest.mark.parametrize("lags", [1, 2, 7])
@pytest.mark.parametrize("beta", [0.1, 0.5, 0.97])
def test_inverse_and_determinant_match_the_dense_kernel(beta, lags):
    log_w, differences = log_weights(logit(beta), lags), np.linalg.inv(diagonal.basis(lags))
    dense = np.linalg.inv(tc(beta, lags))
    np.testing.assert_allclose(differences.T * np.exp(log_w) @ differences, dense, 1e-8, 1e-12 * dense.max())
    assert -log_w.sum() == pytest.approx(np.linalg.slogdet(tc(beta, lags))[1])


def test_weights_stay_exact_where_a_dense_inverse_would_overflow():
    np.testing.assert_allclose(log_weights(-40.0, 50), 40 * np.arange(1, 51))
    np.testing.assert_allclose(log_weights(40.0, 50), [*[40] * 49, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("kernel", "formula"), [(TC(), tc), (SS(), ss), (DC(), lambda decay, share, lags: dc(decay, 2 * share - 1, lags))]
)
def test_kernels_are_the_published_formulas(kernel, formula):
    points = grid(kernel, 7)
    for logits, covariance, log_energy in zip(
        points.logits, points.covariances(7), points.log_energies(7), strict=True
    ):
        np.testing.assert_allclose(covariance * np.exp(log_energy), formula(*expit(logits), 7), rtol=1e-10)
