"""From one target's answer, in standard units and by link, to the user's units and channels."""

from collections.abc import Hashable

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._inference.target import Answer
from jaxvbnet._network.network import NodeFit


def node_fit(
    answer: Answer,
    name: Hashable,
    target: int,
    channels: Int[np.ndarray, " link"],
    scale: Float[np.ndarray, " channel"],
) -> NodeFit:
    fitted, path = answer.fitted, answer.path
    if np.isnan(answer.log_odds).any() or not np.isfinite(fitted.bound):
        raise FloatingPointError(f"the fit of {name!r} broke down in rounding error; try fewer lags")

    log_odds = np.full(len(scale), -np.inf)
    log_odds[channels] = answer.log_odds
    log_odds[target] = -np.inf
    kept = np.asarray(fitted.structure.active)
    sources = channels[kept]
    leaving = np.flatnonzero((path.last_step >= 0) & (path.last_step < len(channels)))
    steps = len(leaving) + 1
    return NodeFit(
        log_odds=log_odds,
        sources=sources,
        responses=np.asarray(fitted.responses)[kept] * (scale[target] / scale[sources])[:, None, None],
        noise_sd=float(np.sqrt(fitted.noise_variance) * scale[target]),
        bound=float(fitted.bound),
        acceptance=np.asarray(fitted.acceptance)[kept],
        iterations=answer.iterations,
        converged=answer.converged,
        removed=channels[leaving[np.argsort(path.last_step[leaving])]],
        path_bounds=np.asarray(path.bounds)[:steps],
    )
