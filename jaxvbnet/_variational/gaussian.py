"""`q(w, σ)`, in units of the prior's standard deviation, where the system is `I + positive`."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.linalg import half_log_det, inverse_factor
from jaxvbnet._numerics.loops import active_first, at_fitting_size, padded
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
        upper = jax.vmap(inverse_factor)(whitened_system(regression, order[:size], sd[:size]))
        inverse = upper.reshape(blocks, size, lags, -1)
        projected = jnp.einsum("eitc,iet->ec", inverse, cross[:size])
        mean = jnp.einsum("eitc,ec->iet", inverse, projected)
        probed = jnp.einsum("eitc,iwet->iwec", inverse, mean[:, None] * directions[:size])
        missing = links - size
        return (
            padded(mean, 0, missing, 0, 0),
            padded(jnp.sum(inverse**2, -1).swapaxes(0, 1), 1, missing, 0, 0),
            padded(jnp.einsum("iwec,jvec->iwjv", probed, probed), 0, missing, 0, missing, 0),
            jnp.sum(projected**2),
            half_log_det(upper),
        )

    mean, variance, overlap, explained, half = at_fitting_size(solve, active.sum(), links, ratio=1.5)
    noise_rate = regression.noise_rate(regression.sum_of_squares - explained)
    return Gaussian(mean[place], variance[place], noise_rate, half, overlap[place][:, :, place])


def whitened_system(
    regression: Regression, links: Int[Array, " a"], prior_sd: Float[Array, "a block lag"]
) -> Float[Array, "block column column"]:
    """`I + D ΦᵀΦ D`, where `D = diag(prior_sd)`."""
    sd = prior_sd.swapaxes(0, 1).reshape(len(regression.lags), -1)
    gram = regression.products(links).reshape(*sd.shape, -1)
    return sd[:, :, None] * gram * sd[:, None, :] + jnp.eye(sd.shape[1])[None]
