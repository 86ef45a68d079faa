"""From the last fit to the posterior, and what should not be taken at face value in it."""

from typing import Any

import numpy as np

from jaxvbnet._diagnostics.diagnose import diagnose
from jaxvbnet._errors import listing
from jaxvbnet._pipeline.stages.extend import Nodes, has_common_cause
from jaxvbnet._pipeline.stages.fit import NetworkFit
from jaxvbnet._pipeline.stages.temper import capped, temper
from jaxvbnet._posterior.operating_point import OperatingPoint
from jaxvbnet._posterior.posterior import Posterior

_SINGLE_ROUNDING = 0.02  # nats
_SINGLE_NOISE = 5e-3  # of a node's variance; less is too close to the floor that single precision needs


def conclude(fit: NetworkFit, tempered: Nodes, double: bool, settings: dict[str, Any]) -> tuple[Posterior, list[str]]:
    """With the warnings about the fits themselves. `settings` are kept for the user to read."""
    dataset, model, residuals = fit.design.dataset, fit.design.specification, fit.residuals
    adjusted = temper(fit, tempered, has_common_cause(residuals)) if tempered.any() else fit
    warnings, diagnostics = _fit_warnings(adjusted, double), diagnose(residuals)
    posterior = Posterior(
        *(dataset.nodes, dataset.inputs, settings["method"], model.lags, fit.cutoff),
        fits=capped(adjusted, diagnostics.undersampled).nodes,
        settings=settings,
        noise=model.noise,
        averaged=fit.averaged,
        tempered=bool(tempered.any()),
        diagnostics=diagnostics,
        operating_point=_operating_point(fit),
        cycles=dataset.cycles,
    )
    return posterior, warnings


def _operating_point(fit: NetworkFit) -> OperatingPoint:
    design, residuals, dataset, model = fit.design, fit.residuals, fit.design.dataset, fit.design.specification
    firsts = [span.start for span in residuals.spans]
    offsets = design.levels[:, : design.nodes] + residuals.with_offsets[firsts] - residuals.errors[firsts]
    offsets[:, ~fit.varies[: design.nodes]] = dataset.constants
    return OperatingPoint(
        *(dataset.centre, dataset.scale, model.terms, design.levels, offsets),
        rows=np.array([np.count_nonzero(residuals.weights[span], axis=0) for span in residuals.spans]),
        sd_over_scale=model.noise.sd_over_scale(residuals, fit.noise_sd),
        steps=np.array(dataset.steps),
        dated=dataset.dated,
    )


def _fit_warnings(fit: NetworkFit, double: bool) -> list[str]:
    """If every node has failed, that is an error."""
    names, found = fit.design.dataset.channels, []
    fits, remedy = dict(zip(names, fit.nodes, strict=False)), "try fewer lags" if double else "use float64"
    if broken := [node for node, own in fits.items() if np.isnan(own.bound)]:
        message = f"the fit of {listing(broken)} broke down in rounding error"
        if len(broken) >= np.count_nonzero(fit.varies[: len(fits)]):
            raise FloatingPointError(f"{message}; {remedy}")
        found.append(f"{message}: the links into these nodes are unknown, and their log odds are NaN; {remedy}")
    if unsettled := [node for node, own in fits.items() if not own.converged and not np.isnan(own.bound)]:
        found.append(
            f"the fit did not converge for {listing(unsettled)}, whose links may be off; "
            "allow more iterations, or a larger tolerance"
        )
    if cut_off := [f"{names[source]} -> {names[target]}" for target, source in fit.cut_off_links()]:
        found.append(
            f"the response of {listing(cut_off)} is cut off before it has decayed; "
            f"try more lags than {max(fit.design.lags)}"
        )
    if not double and (unsure := [names[node] for node in _beyond_single_precision(fit)]):
        found.append(
            f"float32 cannot be trusted for {listing(unsure)}: the noise is too small for so many samples; {remedy}"
        )
    return found


def _beyond_single_precision(fit: NetworkFit) -> np.ndarray:
    """The residual is a difference of sums near `rows`, so rounding moves log odds by `ε · rows / noise variance`."""
    varying = np.flatnonzero(fit.varies[: fit.design.nodes])
    least = max(_SINGLE_NOISE, float(np.finfo(np.float32).eps) * fit.design.rows / _SINGLE_ROUNDING)
    return varying[fit.noise_sd[varying] / fit.design.dataset.scale[varying] < np.sqrt(least)]
