"""From the last fit to the posterior, and what should not be taken at face value in it."""

from dataclasses import fields
from typing import Any

import numpy as np

from jaxvbnet._diagnostics.diagnose import diagnose
from jaxvbnet._diagnostics.late import late_warnings
from jaxvbnet._errors import listing
from jaxvbnet._model.noise.counts import as_fitted
from jaxvbnet._regression.network_fit import NetworkFit, SampledNode
from jaxvbnet._regression.odds.copies import with_copies_alike
from jaxvbnet._regression.odds.temper import capped, temper
from jaxvbnet._regression.refits.extend import Nodes, has_common_cause
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._thresholds import THRESHOLDS

_SINGLE_ROUNDING = 0.02  # nats
_SINGLE_NOISE = 5e-3  # of a node's variance; less is too close to the floor that single precision needs


def conclude(fit: NetworkFit, tempered: Nodes, double: bool, settings: dict[str, Any]) -> tuple[Posterior, list[str]]:
    """With the warnings about the fits themselves. `settings` are kept for the user to read."""
    dataset, model, residuals = fit.design.dataset, fit.design.specification, fit.residuals
    adjusted = with_copies_alike(temper(fit, tempered, has_common_cause(residuals)) if tempered.any() else fit)
    warnings = _fit_warnings(adjusted, double) + late_warnings(residuals.scan, adjusted.cut_off_links())
    diagnostics = diagnose(residuals)
    posterior = Posterior(
        *(dataset.nodes, dataset.inputs, settings["method"], model.lags, fit.cutoff),
        fits=tuple(map(_as_stored, capped(adjusted, diagnostics.undersampled).nodes)),
        settings=settings,
        noise=as_fitted(model.noise, residuals),
        averaged=fit.averaged,
        tempered=bool(tempered.any()),
        diagnostics=diagnostics,
        operating_point=_operating_point(fit),
        cycles=dataset.cycles,
        remarks=_sampling_remarks(fit),
    )
    return posterior, warnings


def dropped_late_links(regression: Posterior, by_pairs: Posterior) -> list[str]:
    """The warning for links that come so long after their source that no correlation within a sample can show them."""
    dropped = []
    for target, (before, after) in enumerate(zip(regression.reported(), by_pairs.reported(), strict=True)):
        sources = np.setdiff1d(before, after)
        for source, lag in zip(regression.names(sources), regression.peaks(target, sources)[1], strict=True):
            dropped += [f"{source} -> {regression.nodes[target]} after {lag} samples"] * int(
                lag > THRESHOLDS.strained_lag
            )
    message = (
        f"the pairs come from correlations within one sample, which leave out the late dependence {listing(dropped)}; "
        "to see such links, use fast_links=False (--no-fast-links)"
    )
    return [message] * bool(dropped)


def _as_stored(node: NodePosterior) -> NodePosterior:
    if type(node) is NodePosterior:
        return node
    return NodePosterior(*(getattr(node, field.name) for field in fields(NodePosterior)))


def _sampling_remarks(fit: NetworkFit) -> tuple[str, ...]:
    error = max((node.sampling_error for node in fit.nodes if isinstance(node, SampledNode)), default=0)
    remark = (
        f"Sampling error of the probabilities: up to {error:.2g}, so links near the threshold may vary with the seed"
    )
    return (remark,) * (error > THRESHOLDS.sampling_error)


def _operating_point(fit: NetworkFit) -> OperatingPoint:
    design, residuals, dataset, model = fit.design, fit.residuals, fit.design.dataset, fit.design.specification
    offsets = design.levels[:, : design.nodes] + residuals.offsets
    offsets[:, ~fit.varies[: design.nodes]] = dataset.constants
    return OperatingPoint(
        *(dataset.centre, dataset.scale, model.terms, design.levels, offsets),
        rows=residuals.counts_by_experiment,
        sd_over_scale=model.noise.sd_over_scale(residuals, fit.noise_sd),
        steps=np.array(dataset.steps),
        dated=dataset.dated,
    )


def _fit_warnings(fit: NetworkFit, double: bool) -> list[str]:
    """If every node has failed, that is an error."""
    names, found = fit.design.dataset.channels, []
    fits, remedy = dict(zip(names, fit.nodes, strict=False)), "try fewer lags" if double else "use float64"
    if broken := [node for node, fit in fits.items() if np.isnan(fit.bound)]:
        message = f"the fit of {listing(broken)} broke down in rounding error"
        if len(broken) >= np.count_nonzero(fit.varies[: len(fits)]):
            raise FloatingPointError(f"{message}; {remedy}")
        found.append(f"{message}: the links into these nodes are unknown, and their log odds are NaN; {remedy}")
    if unsettled := [node for node, fit in fits.items() if not fit.converged and not np.isnan(fit.bound)]:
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
