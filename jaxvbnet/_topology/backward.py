"""Backward selection, as one scan over the candidate structures."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxvbnet._variational.fitter import Candidate, Fitter, Structure
from jaxvbnet._variational.linalg import choose
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.types import Leaf

_PATH_TOLERANCE = 1.0  # nats


class Selection(eqx.Module):
    """The best candidate, and the path: candidate `k` holds the links whose `last_step` is at least `k`."""

    best: Candidate
    last_step: Int[Leaf, " link"]  # −1 for a link that was not offered
    bounds: Float[Leaf, " step"]  # −∞ past the end of the path
    iterations: Int[Leaf, " step"]
    converged: Bool[Leaf, " step"]


def select(
    regression: Regression,
    fitter: Fitter,
    start: Structure,
    required: Bool[Array, " link"],
    hold: Bool[Leaf, ""] = False,
) -> Selection:
    """Fit `start`, and refit as its links leave, weakest first. Required links never leave.

    Each fit starts where the one before it ended. With `hold`, `start` is the answer whatever the bounds say, and
    the rest of the path is fitted only roughly.
    """
    links = len(required)
    optional = start.active & ~required

    Carry = tuple[PyTree, Int[Array, " link"], Candidate]

    def try_structure(carry: Carry, step: Int[Array, ""]) -> tuple[Carry, tuple[Array, Array, Array]]:
        warm_start, last_step, best = carry
        active, on_path = last_step >= step, step <= optional.sum()
        contends = on_path & ~(hold & (step > 0))
        tolerance = jnp.where(contends, fitter.tolerance, jnp.maximum(fitter.tolerance, _PATH_TOLERANCE))
        budget = dataclasses.replace(fitter, tolerance=tolerance, max_iterations=on_path * fitter.max_iterations)
        fitted = budget.run(regression, active, warm_start)
        bound = jnp.where(on_path, fitted.candidate.bound, -jnp.inf)
        ranked = optional & active & ((step == 0) | (not fitter.ranks_once))
        rank = jnp.argsort(jnp.argsort(jnp.where(ranked, jnp.nan_to_num(fitted.strength), jnp.inf)))
        last_step = jnp.where(ranked, step + rank, last_step)
        carry = fitted.warm_start, last_step, choose(contends & (bound > best.bound), fitted.candidate, best)
        return carry, (bound, fitted.iterations, fitted.converged | ~contends)

    nothing = jnp.zeros_like(regression.cross)
    unfitted = Candidate(start, nothing.sum() - jnp.inf, nothing, nothing.sum(), jnp.zeros_like(start.log_scale))
    carry = fitter.cold_start(regression, start), jnp.where(start.active, links, -1), unfitted
    (_, last_step, best), path = lax.scan(try_structure, carry, jnp.arange(links + 1))
    return Selection(best, last_step, *path)
