"""`q(w, σ)`, in units of the prior's standard deviation, where the system is `I + positive`."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.linalg import active_first, at_fitting_size, cholesky, inverse_transposed, one_by_one, padded
from jaxvbnet._types import Scalar
from jaxvbnet._variational.regression import Regression


class Gaussian(eqx.Module):
    """Absent links keep their prior: mean 0 and variance 1."""

    mean: Float[Array, "link block lag"]  # μ̃
    variance: Float[Array, "link block lag"]  # the diagonal of Σ̃
    noise_rate: Scalar  # b_σ
    half_log_det: Scalar  # −½ log |Σ̃|
    overlap: Float[Array, "link direction link direction"]  # Zᵀ Σ̃ Z, where a column of Z is one link's μ̃ ∘ direction


def update(
    regression: Regression,
    active: Bool[Array, " link"],
    log_precision: Float[Array, "link block lag"],
    directions: Float[Array, "link direction block lag"],
) -> Gaussian:
    """`Σ̃ = (I + D ΦᵀΦ D)⁻¹` and `μ̃ = Σ̃ D ΦᵀY`, where `D² = exp(−log_precision)` on the active links.

    `overlap` is all that the scoring step needs from the rest of `Σ̃`, and is cheap while the factor is at hand.
    """
    links, blocks, lags = log_precision.shape
    order, place = active_first(active)
    sd = jnp.where(active[:, None, None], jnp.exp(-log_precision / 2), 0)
    sd, cross, directions = sd[order], (sd * regression.cross)[order], directions[order]

    def solve(size: int) -> tuple[Array, ...]:
        factor = _whitened_factor(regression, order[:size], sd[:size])
        inverse = one_by_one(inverse_transposed, factor).reshape(blocks, size, lags, -1)
        projected = jnp.einsum("eitc,iet->ec", inverse, cross[:size])
        mean = jnp.einsum("eitc,ec->iet", inverse, projected)
        probed = jnp.einsum("eitc,iwet->iwec", inverse, mean[:, None] * directions[:size])
        missing = links - size
        return (
            padded(mean, 0, missing, 0, 0),
            padded(jnp.sum(inverse**2, -1).swapaxes(0, 1), 1, missing, 0, 0),
            padded(jnp.einsum("iwec,jvec->iwjv", probed, probed), 0, missing, 0, missing, 0),
            jnp.sum(projected**2),
            jnp.sum(jnp.log(jnp.diagonal(factor, axis1=1, axis2=2))),
        )

    mean, variance, overlap, explained, half_log_det = at_fitting_size(solve, active.sum(), links, ratio=1.5)
    noise_rate = regression.noise_rate(regression.sum_of_squares - explained)
    return Gaussian(mean[place], variance[place], noise_rate, half_log_det, overlap[place][:, :, place])


def _whitened_factor(
    regression: Regression, links: Int[Array, " a"], prior_sd: Float[Array, "a block lag"]
) -> Float[Array, "block column column"]:
    """The Cholesky factor of `I + D ΦᵀΦ D`, where `D = diag(prior_sd)`."""
    sd = prior_sd.swapaxes(0, 1).reshape(len(regression.lags), -1)
    gram = regression.products(links).reshape(*sd.shape, -1)
    system = sd[:, :, None] * gram * sd[:, None, :] + jnp.eye(sd.shape[1])[None]
    return one_by_one(cholesky, system)
