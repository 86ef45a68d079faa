"""The gradient and curvature of the evidence in each link's *position*: its log gain `log (tr K / λ)`, then logit β.

The data fix a response's energy far better than λ, so this gain hardly moves with β.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxvbnet._types import Scalar
from jaxvbnet._variational.damping import Curvature, Position, link_by_link
from jaxvbnet._variational.dense.posterior import DensePosterior, Roots, posterior
from jaxvbnet._variational.dense.table import Rule, Table, tabulate
from jaxvbnet._variational.fitter import Candidate, Structure
from jaxvbnet._variational.kernels.base import Kernel, log_energy
from jaxvbnet._variational.regression import Regression


class Local(eqx.Module):
    """The evidence around one position of the links."""

    table: Table
    log_scale: Float[Array, " link"]
    scale_slopes: Position  # of log λ
    posterior: DensePosterior
    moments: Float[Array, "link block lag lag"]  # E[σ x xᵀ]
    gradient: Position
    curvature: Curvature


def position_of(kernel: Kernel, lags: int, structure: Structure) -> Position:
    energies = jax.vmap(lambda logits: log_energy(kernel, logits, lags))(structure.logits)
    return jnp.column_stack([energies - structure.log_scale, structure.logits])


def log_scale_at(kernel: Kernel, regression: Regression, position: Float[Array, " direction"]) -> Scalar:
    return log_energy(kernel, position[1:], regression.cross.shape[-1]) - position[0]


def scaled_roots(table: Table, log_scale: Float[Array, " link"]) -> Roots:
    return jnp.exp(-log_scale / 2)[:, None, None, None] * table.root


def expand(
    kernel: Kernel, regression: Regression, active: Bool[Array, " link"], position: Position, rule: Rule
) -> Local:
    """The curvature is the average information, stiffened where a coefficient is smaller than its prior expects."""
    table = tabulate(kernel, regression.used, active, rule)
    log_scale, scale_slopes = jax.vmap(jax.value_and_grad(lambda at: log_scale_at(kernel, regression, at)))(position)
    identity = regression.used[:, :, None] * jnp.eye(regression.used.shape[1])[None]
    by_beta = jnp.einsum("ipg,igets->ipets", rule.slopes, table.precisions)
    directions = jnp.pad(by_beta, [(0, 0), (1, 0), *[(0, 0)] * 3]) + jnp.tensordot(scale_slopes, identity, 0)
    fitted = posterior(regression, active, scaled_roots(table, log_scale), directions)

    precision = regression.noise_shape / fitted.noise_rate
    moments = fitted.covariance + precision * fitted.mean[..., :, None] * fitted.mean[..., None, :]
    slack = (jnp.eye(moments.shape[-1])[None, None] - moments) / 2
    spare = jnp.maximum(jnp.diagonal(slack, axis1=2, axis2=3), 0)
    stiffness = jnp.einsum("iwets,ivets->iwv", directions * spare[:, None, :, None], directions) / 4
    curvature = precision / 2 * fitted.information + link_by_link(stiffness)
    gradient = jnp.einsum("iwets,iets->iw", directions, slack)
    return Local(table, log_scale, scale_slopes, fitted, moments, gradient, curvature)


def candidate(
    regression: Regression, active: Bool[Array, " link"], position: Position, local: Local, bound: Scalar
) -> Candidate:
    return Candidate(
        Structure(active, local.log_scale, position[:, 1:]),
        bound,
        jnp.einsum("iets,ies->iet", scaled_roots(local.table, local.log_scale), local.posterior.mean),
        local.posterior.noise_rate / regression.noise_shape,
        jnp.full_like(local.log_scale, jnp.nan),
    )
