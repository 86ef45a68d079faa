"""Kernel empirical Bayes: the marginal likelihood, maximised over the noise and each link's γ and β.

The noise variance `s` has a closed form once each γ is measured in units of it, so optax sees only the links.
"""

from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.linalg import inverse_factor
from jaxvbnet._numerics.loops import blank_like
from jaxvbnet._types import Scalar
from jaxvbnet._variational.damping import Curvature, Position, damped_step
from jaxvbnet._variational.dense import scoring
from jaxvbnet._variational.dense.posterior import DensePosterior, evidence_terms
from jaxvbnet._variational.dense.scoring import Local
from jaxvbnet._variational.dense.table import Rule, tabulate
from jaxvbnet._variational.fitter import Fitter, Outcome, Structure
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.regression import Regression

_DIFFERENCE = 1e-4  # in logit β, for the kernel's derivatives
_EDGE = (30.0, 10.0)  # of the log gain and of each logit; the maximum often lies at γ = 0 or at the end of a range


class _Progress(eqx.Module):
    position: Position  # where `local` was taken
    local: Local
    following: Position
    optimiser: optax.OptState
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


class EmpiricalBayes(Fitter):
    """Structures are compared by BIC, and the link to leave is always the one whose loss costs least."""

    ranks_once: ClassVar[bool] = False

    def cold_start(self, regression: Regression, structure: Structure) -> Position:
        return scoring.position_of(self.kernel, regression.cross.shape[-1], structure)

    def run(self, regression: Regression, active: Bool[Array, " link"], start: Position) -> Outcome:
        optimiser = optax.chain(
            _scale_by_information(),
            optax.scale_by_backtracking_linesearch(6, decrease_factor=0.3, increase_factor=3.0),
        )
        edge = np.array([[_EDGE[0], *[_EDGE[1]] * (start.shape[1] - 1)]])
        inside = partial(optax.projections.projection_box, lower=-edge, upper=edge)

        def expand(position: Position) -> Local:
            return scoring.expand(self.kernel, regression, active, position, _differences(position))

        def advance(now: _Progress) -> _Progress:
            position, local = now.following, expand(now.following)
            value = -_log_likelihood(regression, local.posterior.noise_rate, local.posterior.half_log_det)
            blocked = (jnp.abs(position) >= edge) & (position * local.gradient > 0)
            gradient = jnp.where(active[:, None] & ~blocked, -local.gradient, 0)
            updates, state = optimiser.update(
                gradient,
                now.optimiser,
                position,
                curvature=local.curvature * ~blocked[:, :, None, None] * ~blocked[None, None],
                value=value,
                grad=gradient,
                value_fn=lambda at, curvature: -log_likelihood(self.kernel, regression, active, inside(at)),
            )
            gain = value - optax.tree_utils.tree_get(state, "value")
            following = inside(optax.apply_updates(position, updates))
            return _Progress(position, local, following, state, now.iterations + 1, ~(gain >= self.tolerance))

        first = _Progress(
            start, blank_like(expand, start), start, optimiser.init(start), jnp.array(0), jnp.array(False)
        )
        end = lax.while_loop(lambda now: ~now.converged & (now.iterations < self.max_iterations), advance, first)

        fitted = end.local.posterior
        score = _log_likelihood(regression, fitted.noise_rate, fitted.half_log_det)
        score -= active.sum() * start.shape[1] / 2 * jnp.log(regression.rows)
        found = scoring.candidate(regression, active, end.position, end.local, score)
        return Outcome(found, end.position, _loss_without(regression, fitted), end.iterations, end.converged)


def log_likelihood(kernel: Kernel, regression: Regression, active: Bool[Array, " link"], position: Position) -> Scalar:
    """`−½ (Yᵀ C⁻¹ Y + log |2π C|)` at the best `s`."""
    logits = position[:, None, 1:]
    table = tabulate(kernel, regression.used, active, Rule(logits, jnp.ones_like(logits[..., 0]), logits.mT * 0))
    log_scale = jax.vmap(partial(scoring.log_scale_at, kernel, regression))(position)
    return _log_likelihood(regression, *evidence_terms(regression, active, scoring.scaled_roots(table, log_scale)))


def _log_likelihood(regression: Regression, noise_rate: Scalar, half_log_det: Scalar) -> Scalar:
    """The rate of the noise prior is a floor under `s`: without one, noiseless data have no maximum."""
    shape = regression.noise_shape
    return -shape * (jnp.log(2 * jnp.pi * noise_rate / shape) + 1) - half_log_det


def _scale_by_information() -> optax.GradientTransformationExtraArgs:
    """Turns a gradient into a damped Newton step."""

    def update(
        updates: Position,
        state: optax.OptState,
        params: object = None,
        *,
        curvature: Curvature,
        **_: Any,  # noqa: ANN401
    ) -> tuple[Position, optax.OptState]:
        return damped_step(-updates, curvature), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


def _differences(position: Position) -> Rule:
    """The point itself, and its neighbours for central differences."""
    links, axes = len(position), np.eye(position.shape[1] - 1)
    offsets = np.vstack([np.zeros(len(axes)), axes, -axes])
    return Rule(
        position[:, None, 1:] + _DIFFERENCE * offsets[None],
        jnp.tile(jnp.eye(len(offsets))[0], (links, 1)),
        jnp.tile(offsets.T / (2 * _DIFFERENCE), (links, 1, 1)),
    )


def _loss_without(regression: Regression, fitted: DensePosterior) -> Float[Array, " link"]:
    """How far the log likelihood falls if one γ is set to zero, by the Savage–Dickey ratio."""
    upper = jax.vmap(inverse_factor)(lax.collapse(fitted.covariance, 0, 2))
    upper = upper.reshape(fitted.covariance.shape)
    explained = jnp.sum(jnp.einsum("iets,iet->ies", upper, fitted.mean) ** 2, (1, 2))
    half_log_det = jnp.log(jnp.diagonal(upper, axis1=2, axis2=3)).sum((1, 2))
    return regression.noise_shape * jnp.log1p(explained / 2 / fitted.noise_rate) - half_log_det
