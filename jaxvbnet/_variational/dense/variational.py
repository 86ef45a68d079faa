"""Variational inference under any kernel.

`q(w, σ)` and `q(λ)` are those of Algorithm 1. Each `q(β)` is a Gaussian in logit β, so that a few evaluations of the
kernel give `E[K⁻¹]`, and by Stein's identity its derivatives too.
"""

import itertools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._numerics.loops import blank_like, choose
from jaxvbnet._types import Scalar
from jaxvbnet._variational.damping import Position, damped_step, link_by_link
from jaxvbnet._variational.dense import scoring
from jaxvbnet._variational.dense.scoring import Local
from jaxvbnet._variational.dense.table import Rule
from jaxvbnet._variational.fitter import Candidate, Fitter, Outcome, Structure, response_norms
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.regression import Regression

_FIRST_WIDTH = 1e-2
_SHORTEST_STEP = 1e-2  # a step that fails at this length fails by the error of the quadrature


class Factors(eqx.Module):
    """The parameters of `q(λ) q(β)`."""

    position: Position
    log_width: Float[Array, "link parameter"]  # the log standard deviation of logit β


class Iterate(eqx.Module):
    """The fit at some factors, and the step that it suggests."""

    factors: Factors
    candidate: Candidate
    step: Factors
    expected_gain: Scalar  # the rise in the bound that the step expects


def first_factors(kernel: Kernel, lags: int, structure: Structure) -> Factors:
    return Factors(scoring.position_of(kernel, lags, structure), jnp.full_like(structure.logits, np.log(_FIRST_WIDTH)))


class DenseFitter(Fitter):
    def cold_start(self, regression: Regression, structure: Structure) -> Factors:
        return first_factors(self.kernel, regression.cross.shape[-1], structure)

    def run(self, regression: Regression, active: Bool[Array, " link"], start: Factors) -> Outcome:
        """Take damped second-order steps, and shorten those that lower the bound."""
        Carry = tuple[Iterate, Scalar, Int[Array, ""]]

        def converged(best: Iterate, step_size: Scalar) -> Bool[Array, ""]:
            return jnp.isfinite(best.candidate.bound) & (
                (best.expected_gain < self.tolerance) | (step_size < _SHORTEST_STEP)
            )

        def advance(carry: Carry) -> Carry:
            best, step_size, count = carry
            proposal = jax.tree.map(lambda now, step: now + step_size * step, best.factors, best.step)
            tried = evaluate(self.kernel, regression, active, proposal)
            accepted = (tried.candidate.bound > best.candidate.bound) & jnp.isfinite(tried.expected_gain)
            return (
                choose(accepted, tried, best),
                jnp.where(accepted, jnp.minimum(2 * step_size, 1), step_size / 4),
                count + 1,
            )

        blank = blank_like(evaluate, self.kernel, regression, active, start)
        unfitted = eqx.tree_at(
            lambda at: (at.factors, at.candidate.bound), blank, (start, blank.expected_gain - jnp.inf)
        )
        best, step_size, count = lax.while_loop(
            lambda carry: ~converged(*carry[:2]) & (carry[2] < self.max_iterations),
            advance,
            (unfitted, blank.expected_gain + 1, jnp.array(0)),
        )
        strength = response_norms(best.candidate.responses)
        return Outcome(best.candidate, best.factors, strength, count, converged(best, step_size))


class Evaluation(NamedTuple):
    bound: Scalar
    local: Local
    rule: Rule
    apart_from_data: Float[Array, "link point"]  # that part of log p̂(β)


def bound_at(kernel: Kernel, regression: Regression, active: Bool[Array, " link"], factors: Factors) -> Evaluation:
    """Update `q(w, σ)`, and compute the bound."""
    nodes, weights = _hermite(len(kernel.ranges), regression.cross.shape[-1])
    centre, width = factors.position[:, 1:], jnp.exp(factors.log_width)
    logits = centre[:, None] + width[:, None] * nodes[None]
    rule = Rule(logits, jnp.tile(weights, (len(active), 1)), (nodes.T * weights)[None] / width[:, :, None])
    local = scoring.expand(kernel, regression, active, factors.position, rule)

    log_prior = -jnp.sum(2 * jax.nn.softplus(-logits) + logits, axis=2)  # β is uniform
    apart_from_data = log_prior + local.table.log_dets / 2
    entropy = jnp.sum(factors.log_width + (np.log(2 * np.pi) + 1) / 2, axis=1)
    link_terms = regression.scale_terms(local.log_scale) + apart_from_data @ weights + entropy
    bound = regression.log_evidence(local.posterior.noise_rate, local.posterior.half_log_det)
    return Evaluation(bound + jnp.where(active, link_terms, 0).sum(), local, rule, apart_from_data)


def evaluate(kernel: Kernel, regression: Regression, active: Bool[Array, " link"], factors: Factors) -> Iterate:
    """The bound, and the next step."""
    bound, local, rule, apart_from_data = bound_at(kernel, regression, active, factors)
    nodes, weights = _hermite(len(kernel.ranges), regression.cross.shape[-1])
    centre, width = factors.position[:, 1:], jnp.exp(factors.log_width)

    # log p̂(β) at the points, up to a constant.
    log_density = apart_from_data - jnp.einsum("igets,iets->ig", local.table.precisions, local.moments) / 2
    log_density -= (log_density @ weights)[:, None]
    prior_curvature = 2 * jax.nn.sigmoid(centre) * jax.nn.sigmoid(-centre)
    move, moving_gain = _move(
        regression, active, local, jnp.einsum("ipg,ig->ip", rule.slopes, log_density), prior_curvature
    )

    # At its best width, the curvature of log p̂ is one. Far from there, the Fisher information is the safer guide.
    by_beta = jnp.einsum("ipg,igets->ipets", rule.slopes, local.table.precisions)
    fisher = width**2 * (jnp.sum(by_beta**2, (2, 3, 4)) / 2 + prior_curvature)
    curvature = jnp.clip(log_density @ (weights[:, None] * (1 - nodes**2)), fisher / 3, 3 * fisher)
    curvature = jnp.where(active[:, None], curvature, 1)
    expected_gain = moving_gain + jnp.sum(curvature - 1 - jnp.log(curvature)) / 2
    found = scoring.candidate(regression, active, factors.position, local, bound)
    return Iterate(factors, found, Factors(move, -jnp.log(curvature) / 2), expected_gain)


def _move(
    regression: Regression,
    active: Bool[Array, " link"],
    local: Local,
    beta_gradient: Float[Array, "link parameter"],
    prior_curvature: Float[Array, "link parameter"],
) -> tuple[Position, Scalar]:
    """The step in the positions, with the hyperpriors' share, and the rise that it expects."""
    prior, slopes = regression.scale_prior, local.scale_slopes
    scale_curvature = prior.rate * jnp.exp(local.log_scale)
    scale_gradient = prior.shape - scale_curvature - local.gradient[:, 0]
    gradient = scale_gradient[:, None] * slopes + jnp.pad(beta_gradient, [(0, 0), (1, 0)])
    gradient = jnp.where(active[:, None], gradient, 0)
    diagonal = scale_curvature[:, None, None] * slopes[:, :, None] * slopes[:, None]
    diagonal += jax.vmap(jnp.diag)(jnp.pad(prior_curvature, [(0, 0), (1, 0)]))
    move = damped_step(gradient, local.curvature + link_by_link(diagonal))
    return move, jnp.sum(gradient * move) / 2


def _hermite(parameters: int, lags: int) -> tuple[Float[np.ndarray, "point parameter"], Float[np.ndarray, " point"]]:
    """A product rule for a standard Gaussian. With few lags `q(β)` is wide, and needs more points."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(4 if lags > 5 else 7)
    choices = np.array(list(itertools.product(range(len(nodes)), repeat=parameters)))
    return nodes[choices], np.prod(weights[choices] / weights.sum(), axis=1)
