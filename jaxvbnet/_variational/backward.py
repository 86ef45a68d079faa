"""Backward selection, as one `lax.scan` over the candidate structures."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxvbnet._numerics.loops import batch_max, choose, ranks
from jaxvbnet._types import Leaf
from jaxvbnet._variational.fitter import Candidate, Fitter, Structure
from jaxvbnet._variational.regression import Regression

_PATH_TOLERANCE = 1.0  # nats


class BackwardPath(eqx.Module):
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
) -> BackwardPath:
    """Fit `start`, and refit as its links leave, weakest first. Required links never leave.

    Each fit starts where the one before it ended. With `hold`, `start` is the answer whatever the bounds say, and
    the rest of the path is fitted only roughly.
    """
    links = len(required)
    optional = start.active & ~required

    Carry = tuple[PyTree, Candidate, Int[Array, " link"]]  # the warm start, the best so far, and `last_step`
    Step = tuple[Array, Array, Array]  # one entry of `bounds`, `iterations` and `converged`

    def try_structure(carry: Carry, step: Int[Array, ""]) -> tuple[Carry, Step]:
        warm_start, best, last_step = carry
        active, contends = last_step >= step, ~(hold & (step > 0))
        tolerance = jnp.where(contends, fitter.tolerance, jnp.maximum(fitter.tolerance, _PATH_TOLERANCE))
        fitted = dataclasses.replace(fitter, tolerance=tolerance).run(regression, active, warm_start)
        ranked = optional & active & ((step == 0) | (not fitter.ranks_once))
        rank = ranks(jnp.where(ranked, jnp.nan_to_num(fitted.strength), jnp.inf))
        best = choose(contends & (fitted.candidate.bound > best.bound), fitted.candidate, best)
        outcome = fitted.candidate.bound, fitted.iterations, fitted.converged | ~contends
        return (fitted.warm_start, best, jnp.where(ranked, step + rank, last_step)), outcome

    def skip(carry: Carry, step: Int[Array, ""]) -> tuple[Carry, Step]:
        return carry, (unfitted.bound, jnp.zeros_like(step), jnp.array(True))

    def advance(carry: Carry, step: Int[Array, ""]) -> tuple[Carry, Step]:
        def unless_ended() -> tuple[Carry, Step]:
            return choose(step <= optional.sum(), try_structure(carry, step), skip(carry, step))

        return lax.cond(step <= batch_max(optional.sum()), unless_ended, lambda: skip(carry, step))

    nothing = jnp.zeros_like(regression.cross)
    unfitted = Candidate(start, nothing.sum() - jnp.inf, nothing, nothing.sum(), jnp.zeros_like(start.log_scale))
    first = fitter.cold_start(regression, start), unfitted, jnp.where(start.active, links, -1)
    (_, best, last_step), steps = lax.scan(advance, first, jnp.arange(links + 1))
    return BackwardPath(best, last_step, *steps)


def log_odds(path: BackwardPath) -> Float[Array, " link"]:
    """The best bound among the candidates that have a link, less the best among those that lack it."""
    has = path.last_step[:, None] >= jnp.arange(len(path.bounds))[None]
    with_link, without = (jnp.where(mask, path.bounds[None], -jnp.inf).max(axis=1) for mask in (has, ~has))
    return with_link - without
