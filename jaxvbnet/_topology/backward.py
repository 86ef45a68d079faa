"""Algorithm 2: backward selection, as one scan over the candidate structures."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._variational.fit import Settings, choose, fit
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.state import Factors, State
from jaxvbnet._variational.types import Leaf


class Structure(eqx.Module):
    """A set of links with a prior for each: how one stage hands its answer to the next."""

    active: Bool[Leaf, " link"]
    log_scale: Float[Leaf, " link"]  # log λ
    logit: Float[Leaf, " link"]  # logit β


class Candidate(eqx.Module):
    """One fitted structure."""

    structure: Structure
    bound: Float[Leaf, ""]
    responses: Float[Leaf, "link block lag"]  # E[w]
    noise_variance: Float[Leaf, ""]  # 1 / E[σ]
    acceptance: Float[Leaf, " link"]


class Selection(eqx.Module):
    """The best candidate, and the path: candidate `k` holds the links whose `last_step` is at least `k`."""

    best: Candidate
    last_step: Int[Leaf, " link"]  # −1 for a link that was not offered
    bounds: Float[Leaf, " step"]  # −∞ past the end of the path
    iterations: Int[Leaf, " step"]
    converged: Bool[Leaf, " step"]


def select(regression: Regression, settings: Settings, start: Structure, required: Bool[Array, " link"]) -> Selection:
    """Fit `start`, rank its links once, and refit as they leave, weakest first. Required links never leave.

    With every link required this is a single fit. Each fit starts where the one before it ended.
    """
    links = len(required)
    optional = start.active & ~required

    Carry = tuple[Factors, Int[Array, " link"], Candidate]

    def try_structure(carry: Carry, step: Int[Array, ""]) -> tuple[Carry, tuple[Array, Array, Array]]:
        factors, last_step, best = carry
        active, on_path = last_step >= step, step <= optional.sum()
        budget = dataclasses.replace(settings, max_iterations=on_path * settings.max_iterations)
        result = fit(regression, budget, active, factors)
        candidate = _candidate(regression, active, result.state)
        strength = jnp.linalg.norm(candidate.responses, axis=2).sum(1)
        rank = jnp.argsort(jnp.argsort(jnp.where(optional, strength, jnp.inf)))
        last_step = jnp.where(optional & (step == 0), rank, last_step)
        carry = result.state.factors, last_step, choose(candidate.bound > best.bound, candidate, best)
        return carry, (candidate.bound, result.iterations, result.converged | ~on_path)

    nothing = jnp.zeros_like(regression.cross)
    unfitted = Candidate(start, nothing.sum() - jnp.inf, nothing, nothing.sum(), jnp.zeros_like(start.logit))
    carry = (
        Factors.around(regression, start.log_scale, start.logit),
        jnp.where(start.active, links, -1),
        unfitted,
    )
    (_, last_step, best), path = lax.scan(try_structure, carry, jnp.arange(links + 1))
    return Selection(best, last_step, *path)


def _candidate(regression: Regression, active: Bool[Array, " link"], state: State) -> Candidate:
    return Candidate(
        Structure(active, state.factors.log_scale, state.decay.mode),
        state.bound,
        state.mean @ regression.basis.T,
        state.gaussian.noise_rate / regression.noise_shape,
        state.decay.acceptance,
    )
