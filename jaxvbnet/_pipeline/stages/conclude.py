"""Complete a result, and say which of its parts should not be taken at face value."""

from dataclasses import replace

import numpy as np

from jaxvbnet._api.network import Network
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._diagnostics.diagnose import diagnose
from jaxvbnet._errors import listing, warn
from jaxvbnet._model.design import Study
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._pipeline.stages.extend import Bends
from jaxvbnet._pipeline.stages.prepare import Flaws
from jaxvbnet._pipeline.stages.temper import capped
from jaxvbnet._posterior.operating_point import OperatingPoint

_BENDS = {
    "student": "Student-t noise",
    "nonlinear": "nonlinear links",
    "average": "averaged over structures",
    "cautious": "cautious about correlated noise",
}
_SINGLE_ROUNDING = 0.02  # nats
_SINGLE_NOISE = 5e-3  # of a node's variance; less is too close to the floor that single precision needs


def concluded(network: Network, residuals: Residuals, bends: Bends, flaws: Flaws, recordings: Recordings) -> Network:
    _check_fits(network, residuals.study)
    diagnostics = diagnose(residuals, flaws)
    for complaint in diagnostics.complaints(network.nodes):
        warn(complaint)
    used = tuple(words for name, words in _BENDS.items() if getattr(bends, name))
    point = _operating_point(residuals, recordings, bool(bends.student))
    return replace(
        capped(network, diagnostics.undersampled), _diagnostics=diagnostics, _bends=used, _operating_point=point
    )


def _operating_point(residuals: Residuals, recordings: Recordings, student: bool) -> OperatingPoint:
    data, nodes, used = residuals.study.data, residuals.study.nodes, residuals.weights > 0
    rows = np.array([used[span].sum(axis=0) for span in residuals.spans])
    firsts = [span.start for span in residuals.spans]
    offsets = data.levels[:, :nodes] + residuals.with_offsets[firsts] - residuals.errors[firsts]
    if (constant := np.flatnonzero(data.scale[:nodes] == 0)).size:
        values = np.array([np.fmax.reduce(series[:, constant]) for series in recordings.experiments])
        offsets[:, constant] = np.nan_to_num(values - data.centre[constant])
    sd_over_scale = np.ones(nodes)
    if student:
        squares = np.einsum("tn,tn,tn->n", used, residuals.errors, residuals.errors) / np.maximum(rows.sum(axis=0), 1)
        scale = residuals.network.noise_sd
        sd_over_scale = np.maximum(np.sqrt(squares) * data.scale[:nodes] / np.where(scale > 0, scale, np.inf), 1)
    steps = np.array(recordings.steps)
    return OperatingPoint(
        data.centre, data.scale, data.curves, data.levels, offsets, rows, sd_over_scale, steps, recordings.dated
    )


def _check_fits(network: Network, study: Study) -> None:
    fits, names = dict(zip(network.nodes, network._fits, strict=True)), network.nodes + network.inputs
    remedy = "try fewer lags" if study.double else "use float64"
    if broken := [node for node, fit in fits.items() if np.isnan(fit.bound)]:
        message = f"the fit of {listing(broken)} broke down in rounding error"
        if len(broken) >= np.count_nonzero(study.scale[: study.nodes]):
            raise FloatingPointError(f"{message}; {remedy}")
        warn(f"{message}: the links into these nodes are unknown, and their log odds are NaN; {remedy}")
    if unsettled := [node for node, fit in fits.items() if not fit.converged and not np.isnan(fit.bound)]:
        warn(
            f"the fit did not converge for {listing(unsettled)}, whose links may be off; "
            "allow more iterations, or a larger tolerance"
        )
    if cut_off := [f"{names[source]} -> {names[target]}" for target, source in network._cut_off_links()]:
        warn(
            f"the response of {listing(cut_off)} is cut off before it has decayed; "
            f"try more lags than {max(network.lags)}"
        )
    if not study.double and (unsure := [names[node] for node in _beyond_single_precision(network, study)]):
        warn(f"float32 cannot be trusted for {listing(unsure)}: the noise is too small for so many samples; {remedy}")


def _beyond_single_precision(network: Network, study: Study) -> np.ndarray:
    """The residual is a difference of sums near `rows`, so rounding moves log odds by `ε · rows / noise variance`."""
    varying = np.flatnonzero(study.scale[: study.nodes] > 0)
    least = max(_SINGLE_NOISE, float(np.finfo(np.float32).eps) * study.rows(network.lags) / _SINGLE_ROUNDING)
    return varying[network.noise_sd[varying] / study.scale[varying] < np.sqrt(least)]
