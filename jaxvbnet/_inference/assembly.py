"""From each target's answer, in standard units and by link, to the user's units and names."""

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._errors import listing, warn
from jaxvbnet._inference.problem import Answer, Target
from jaxvbnet._network.network import Network, NodeFit
from jaxvbnet._recordings.products import Products
from jaxvbnet._variational.fitter import Candidate

_UNDECAYED = 0.5  # of a response's peak, at its last lag
_STANDARD_ERRORS = 3


def node_fit(answer: Answer, target: Target, products: Products) -> NodeFit:
    node, channels = target.node, target.regression.channels
    fitted, path, scale = answer.fitted, answer.path, products.scale
    log_odds = np.full(len(scale), -np.inf)
    log_odds[channels] = answer.log_odds
    log_odds[node] = -np.inf
    kept = fitted.structure.active
    sources = channels[kept]
    leaving = np.flatnonzero((path.last_step >= 0) & (path.last_step < len(channels)))
    return NodeFit(
        log_odds=log_odds,
        sources=sources,
        responses=fitted.responses[kept] * (scale[node] / scale[sources])[:, None, None],
        cut_off=_cut_off(fitted, products)[kept],
        noise_sd=float(np.sqrt(fitted.noise_variance) * scale[node]),
        bound=float(fitted.bound),
        acceptance=fitted.acceptance[kept],
        iterations=answer.iterations,
        converged=answer.converged,
        removed=channels[leaving[np.argsort(path.last_step[leaving])]],
        path_bounds=path.bounds[: len(leaving) + 1],
    )


def check_result(network: Network) -> None:
    """Raise for a fit that broke down, and warn of those that should not be taken at face value."""
    fits, names = dict(zip(network.nodes, network._fits, strict=True)), network.nodes + network.inputs
    if broken := [node for node, fit in fits.items() if np.isnan(fit.log_odds).any() or not np.isfinite(fit.bound)]:
        raise FloatingPointError(f"the fit of {listing(broken)} broke down in rounding error; try fewer lags")
    if unsettled := [node for node, fit in fits.items() if not fit.converged]:
        warn(
            f"the fit did not converge for {listing(unsettled)}, whose links may be off; "
            "allow more iterations, or a larger tolerance"
        )
    cut_off = [
        f"{names[source]} -> {node}"
        for (node, fit), reported in zip(fits.items(), network._reported, strict=True)
        for source in fit.sources[fit.cut_off & reported[fit.sources]]
    ]
    if cut_off:
        warn(
            f"the response of {listing(cut_off)} is cut off before it has decayed; "
            f"try more lags than {max(network.lags)}"
        )


def _cut_off(fitted: Candidate, products: Products) -> Bool[np.ndarray, " link"]:
    """Whether a response ends large, beside its peak and beside its error. A single lag cannot tell."""
    sizes: Float[np.ndarray, "link block lag"] = np.abs(fitted.responses)
    last = sizes[:, np.arange(len(products.lags)), products.lags - 1] * (products.lags > 1)
    error = np.sqrt(fitted.noise_variance * len(products.lags) / products.rows)
    return last.max(axis=1) > np.maximum(_UNDECAYED * sizes.max(axis=(1, 2)), _STANDARD_ERRORS * error)
