"""A damped second-order step on the two directions a link along which the plain updates crawl.

The gradient is that of the bound itself, so the step vanishes exactly at the fixed points of Algorithm 1.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxvbnet._types import Scalar
from jaxvbnet._variational.damping import damped_step, link_by_link
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.state import Factors, State, directions, second_moments


def scoring_update(regression: Regression, active: Bool[Array, " link"], state: State) -> tuple[Factors, Scalar]:
    """The factors after the step, and the rise in the bound that the quadratic model expects."""
    decay, log_scale = state.decay, state.factors.log_scale
    moments = second_moments(regression, state.gaussian)
    slack = jnp.where(regression.used, 1 - moments, 0) / 2

    # The hyperpriors act on log λ and on logit β, which are these mixtures of the two directions.
    first_slope = decay.slopes[:, 0, 0]
    along_scale = jnp.stack([jnp.ones_like(first_slope), -first_slope], axis=1)
    along_logit = jnp.array([[0.0, 1.0]])
    scale_curvature = regression.scale_prior.rate * jnp.exp(log_scale)
    logit_curvature = 2 * jax.nn.sigmoid(decay.mode) * jax.nn.sigmoid(-decay.mode)

    axes = directions(decay)
    gradient = jnp.sum(axes * slack[:, None], (2, 3))
    gradient += (regression.scale_prior.shape - scale_curvature)[:, None] * along_scale
    gradient = jnp.where(active[:, None], gradient + decay.drift[:, None] * along_logit, 0)

    # Average information, ½ σ Zᵀ (I − Σ̃) Z, stiffened where a coefficient is smaller than its prior expects.
    precision = regression.noise_shape / state.gaussian.noise_rate
    stiffness = (precision * state.gaussian.mean**2 + jnp.maximum(slack, 0) / 2) / 2
    diagonal = jnp.sum(axes[:, :, None] * axes[:, None] * stiffness[:, None, None], (3, 4))
    diagonal += _outer(scale_curvature, along_scale) + _outer(logit_curvature, along_logit)
    move = damped_step(gradient, link_by_link(diagonal) - precision / 2 * state.gaussian.overlap)

    # q(β) takes its shape from the plain update, less the slide which that update would make by itself.
    logit = decay.mode + move[:, 1]
    shift = regression.log_weights(logit) - regression.log_weights(decay.mode)
    plain_slide = jnp.sum(slack * decay.slopes, (1, 2)) + decay.drift
    plain_slide /= jnp.sum(moments * decay.slopes**2, (1, 2)) / 2 + logit_curvature
    undo_slide = jnp.clip(plain_slide[:, None, None] * decay.slopes, -1, 1)  # linear, so true only nearby
    log_alpha = jnp.log(moments) - decay.log_mean_weights - shift + undo_slide
    return Factors(log_scale + move[:, 0] - shift[:, 0, 0], log_alpha, logit), jnp.sum(gradient * move) / 2


def _outer(weight: Float[Array, " link"], vector: Float[Array, "#link 2"]) -> Float[Array, "link 2 2"]:
    return weight[:, None, None] * vector[:, :, None] * vector[:, None, :]
