"""Backward selection, as one loop over the candidate structures."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxvbnet._core.fitter import Candidate, Fitter, Structure
from jaxvbnet._core.linalg import choose, with_entry
from jaxvbnet._core.regression import Regression
from jaxvbnet._types import Leaf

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

    def try_structure(step: Int[Array, ""], carry: tuple[PyTree, Selection]) -> tuple[PyTree, Selection]:
        warm_start, path = carry
        active, contends = path.last_step >= step, ~(hold & (step > 0))
        tolerance = jnp.where(contends, fitter.tolerance, jnp.maximum(fitter.tolerance, _PATH_TOLERANCE))
        fitted = dataclasses.replace(fitter, tolerance=tolerance).run(regression, active, warm_start)
        ranked = optional & active & ((step == 0) | (not fitter.ranks_once))
        rank = jnp.argsort(jnp.argsort(jnp.where(ranked, jnp.nan_to_num(fitted.strength), jnp.inf)))
        return fitted.warm_start, Selection(
            choose(contends & (fitted.candidate.bound > path.best.bound), fitted.candidate, path.best),
            jnp.where(ranked, step + rank, path.last_step),
            with_entry(path.bounds, fitted.candidate.bound, step),
            with_entry(path.iterations, fitted.iterations, step),
            with_entry(path.converged, fitted.converged | ~contends, step),
        )

    nothing, steps = jnp.zeros_like(regression.cross), jnp.zeros(links + 1, int)
    unfitted = Candidate(start, nothing.sum() - jnp.inf, nothing, nothing.sum(), jnp.zeros_like(start.log_scale))
    empty_path = Selection(unfitted, jnp.where(start.active, links, -1), steps + unfitted.bound, steps, steps == 0)
    return lax.fori_loop(0, optional.sum() + 1, try_structure, (fitter.cold_start(regression, start), empty_path))[1]
