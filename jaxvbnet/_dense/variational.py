"""Variational inference under any kernel.

`q(w, σ)` and `q(λ)` are those of Algorithm 1. Each `q(β)` is a Gaussian in logit β, so that a few evaluations of the
kernel give `E[K⁻¹]`, and by Stein's identity its derivatives too.
"""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._dense import scoring
from jaxvbnet._dense.scoring import Local, Position
from jaxvbnet._dense.table import Rule
from jaxvbnet._kernels.base import Kernel
from jaxvbnet._variational.fitter import Candidate, Fitter, Outcome, Structure, response_norms
from jaxvbnet._variational.linalg import blank_like, choose
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.types import Scalar

_FIRST_WIDTH = 1e-2
_LEAST_TRUST = 1e-2  # a step that fails at this length fails by the error of the quadrature


class Factors(eqx.Module):
    """The parameters of `q(λ) q(β)`."""

    position: Position
    log_width: Float[Array, "link parameter"]  # the log standard deviation of logit β


class Visit(eqx.Module):
    """The fit at some factors, and the step that it suggests."""

    factors: Factors
    candidate: Candidate
    step: Factors
    outlook: Scalar  # the rise in the bound that the step expects


class DenseFitter(Fitter):
    def cold_start(self, regression: Regression, structure: Structure) -> Factors:
        position = scoring.position_of(self.kernel, regression, structure)
        return Factors(position, jnp.full_like(structure.logits, np.log(_FIRST_WIDTH)))

    def run(self, regression: Regression, active: Bool[Array, " link"], start: Factors) -> Outcome:
        """Take damped second-order steps, and shorten those that lower the bound."""
        Carry = tuple[Visit, Scalar, Int[Array, ""]]

        def converged(best: Visit, trust: Scalar) -> Bool[Array, ""]:
            return jnp.isfinite(best.candidate.bound) & ((best.outlook < self.tolerance) | (trust < _LEAST_TRUST))

        def advance(carry: Carry) -> Carry:
            best, trust, count = carry
            proposal = jax.tree.map(lambda now, step: now + trust * step, best.factors, best.step)
            tried = visit(self.kernel, regression, active, proposal)
            accepted = (tried.candidate.bound > best.candidate.bound) & jnp.isfinite(tried.outlook)
            return choose(accepted, tried, best), jnp.where(accepted, jnp.minimum(2 * trust, 1), trust / 4), count + 1

        blank = blank_like(visit, self.kernel, regression, active, start)
        unfitted = eqx.tree_at(lambda at: (at.factors, at.candidate.bound), blank, (start, blank.outlook - jnp.inf))
        best, trust, count = lax.while_loop(
            lambda carry: ~converged(*carry[:2]) & (carry[2] < self.max_iterations),
            advance,
            (unfitted, blank.outlook + 1, jnp.array(0)),
        )
        strength = response_norms(best.candidate.responses)
        return Outcome(best.candidate, best.factors, strength, count, converged(best, trust))


def visit(kernel: Kernel, regression: Regression, active: Bool[Array, " link"], factors: Factors) -> Visit:
    """Update `q(w, σ)`, compute the bound, and find the next step."""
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
    bound += jnp.where(active, link_terms, 0).sum()

    # log p̂(β) at the points, up to a constant.
    log_density = apart_from_data - jnp.einsum("igets,iets->ig", local.table.precisions, local.moments) / 2
    log_density -= (log_density @ weights)[:, None]
    prior_bend = 2 * jax.nn.sigmoid(centre) * jax.nn.sigmoid(-centre)
    move, moving_gain = _move(regression, active, local, jnp.einsum("ipg,ig->ip", rule.slopes, log_density), prior_bend)

    # At its best width, the bend of log p̂ is one. Far from there, the Fisher information is the safer guide.
    by_beta = jnp.einsum("ipg,igets->ipets", rule.slopes, local.table.precisions)
    fisher = width**2 * (jnp.sum(by_beta**2, (2, 3, 4)) / 2 + prior_bend)
    bend = jnp.clip(log_density @ (weights[:, None] * (1 - nodes**2)), fisher / 3, 3 * fisher)
    bend = jnp.where(active[:, None], bend, 1)
    outlook = moving_gain + jnp.sum(bend - 1 - jnp.log(bend)) / 2
    found = scoring.candidate(regression, active, factors.position, local, bound)
    return Visit(factors, found, Factors(move, -jnp.log(bend) / 2), outlook)


def _move(
    regression: Regression,
    active: Bool[Array, " link"],
    local: Local,
    beta_gradient: Float[Array, "link parameter"],
    prior_bend: Float[Array, "link parameter"],
) -> tuple[Position, Scalar]:
    """The step in the positions, with the hyperpriors' share, and the rise that it expects."""
    prior, slopes = regression.scale_prior, local.scale_slopes
    scale_bend = prior.rate * jnp.exp(local.log_scale)
    scale_gradient = prior.shape - scale_bend - local.gradient[:, 0]
    gradient = scale_gradient[:, None] * slopes + jnp.pad(beta_gradient, [(0, 0), (1, 0)])
    gradient = jnp.where(active[:, None], gradient, 0)
    own = scale_bend[:, None, None] * slopes[:, :, None] * slopes[:, None]
    own += jax.vmap(jnp.diag)(jnp.pad(prior_bend, [(0, 0), (1, 0)]))
    move = scoring.damped_step(gradient, local.curvature + scoring.link_by_link(own))
    return move, jnp.sum(gradient * move) / 2


def _hermite(parameters: int, lags: int) -> tuple[Float[np.ndarray, "point parameter"], Float[np.ndarray, " point"]]:
    """A product rule for a standard Gaussian. With few lags `q(β)` is wide, and needs more points."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(4 if lags > 5 else 7)
    choices = np.array(list(itertools.product(range(len(nodes)), repeat=parameters)))
    return nodes[choices], np.prod(weights[choices] / weights.sum(), axis=1)
