"""Test a fit's residuals, and fit again with what they call for: weights, later responses, a larger model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.design import Design
from jaxvbnet._model.noise.base import Noise
from jaxvbnet._model.noise.local_scale import changes_in_time
from jaxvbnet._model.noise.registry import NOISES, PLAIN_NOISE, ROBUST_NOISE
from jaxvbnet._model.offset_bias import OffsetBias, has_converged, is_panel
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._model.reweighting import has_settled, reweighted
from jaxvbnet._model.specification import RowWeights, Specification
from jaxvbnet._model.terms.base import Term
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.lengthen import further_delays, longer_lags, tell_the_same
from jaxvbnet._thresholds import THRESHOLDS

Fit = Callable[[Specification, bool], NetworkFit]  # the second argument: whether to average over structures
Nodes = Bool[np.ndarray, " node"]
Kinds = tuple[type[Term], ...]

_REFITS = 3  # at most, for new weights alone, and for new dead times
_CORRECTIONS = 8  # at most, for the bias of short experiments


@dataclass(frozen=True)
class Choices:
    """None leaves a choice to the residuals."""

    noise: Noise | None
    terms: Mapping[type[Term], bool | None]
    average: bool | None
    temper: bool | None
    grow_lags: bool
    find_delays: bool = True
    correct_bias: bool = True
    may_vary: bool = False  # whether the dynamics may turn out to differ between parts of the data

    @property
    def forced_terms(self) -> Kinds:
        return tuple(kind for kind, forced in self.terms.items() if forced)


def first_fit(
    dataset: Dataset, plain: Specification, asked: Choices, fit: Fit, begun: NetworkFit | None = None
) -> NetworkFit:
    """With what was asked for, weights for the gaps, enough lags, and dead times."""
    now = begun or fit(first_specification(dataset, plain, asked), False)
    now = _unbiased(now, fit) if asked.correct_bias and is_panel(now.design) else now
    if asked.noise is None and changes_in_time(now.residuals):  # a loud stretch would fail every other test
        robust = replace(now.design.specification, noise=ROBUST_NOISE, weights=reweighted(now.residuals, ROBUST_NOISE))
        now = fit(robust, False)
    if has_common_cause(now.residuals):  # more weights or lags would only help nodes to imitate that cause
        return now
    now = _settled(now, fit)
    now = _lengthened(now, fit) if asked.grow_lags else now
    return _delayed(now, fit) if asked.find_delays else now


def extend(now: NetworkFit, asked: Choices, fit: Fit, beat_joint_model: bool = False) -> tuple[NetworkFit, Nodes]:
    """From the first fit to the last, with the nodes whose likelihood that tempered.

    If the fit `beat_joint_model`, or drew with it, a few correlated nodes say nothing against the others.
    """
    beat_joint_model = beat_joint_model and not has_common_cause(now.residuals)
    dataset, first = now.design.dataset, now.design.specification
    noise, kinds, average = _chosen(asked, now.residuals, beat_joint_model)
    scanned, may_delay = now, asked.find_delays and not has_common_cause(now.residuals)
    if noise != first.noise or kinds != asked.forced_terms:
        larger = replace(now.design.specification, noise=noise, terms=tuple(kind.fitted(dataset) for kind in kinds))
        tempered = _tempered(asked, now.residuals, beat_joint_model) & has_common_cause(now.residuals)
        now = fit(_reweighted(larger, now.residuals, tempered), False)
    tempered = _tempered(asked, now.residuals, beat_joint_model)
    if tempered.any() or average or noise != first.noise:
        now = fit(_reweighted(now.design.specification, now.residuals, tempered), average)
    return _delayed(now, fit) if may_delay and now is not scanned else now, tempered


def has_common_cause(residuals: Residuals) -> bool:
    """Whether most nodes, and not just a few, have correlated noise. A trend is a hidden common cause too.

    But among links at lag 0 a drift is that of a controller's integral, or of its set point.
    """
    design = residuals.design
    affected = residuals.correlations.clear | (design.dataset.drifting[: design.nodes] & (not design.delays.immediate))
    return bool(affected.sum() >= THRESHOLDS.common_cause_nodes and affected.sum() > len(affected) / 2)


def tempering_power(rows: float | np.ndarray) -> np.ndarray:
    return np.sqrt(THRESHOLDS.trusted_rows / (THRESHOLDS.trusted_rows + rows))


def first_specification(dataset: Dataset, plain: Specification, asked: Choices) -> Specification:
    noise = asked.noise or (ROBUST_NOISE if dataset.spikes.any() else PLAIN_NOISE)
    first = replace(plain, noise=noise, terms=tuple(kind.fitted(dataset) for kind in asked.forced_terms))
    if noise.robust or dataset.known_gaps or plain.structure_prior.delays.immediate:
        return replace(first, weights=RowWeights.plain(Design(dataset, first).complete_rows()))
    return first


def _unbiased(now: NetworkFit, fit: Fit) -> NetworkFit:
    for _ in range(_CORRECTIONS):
        before, now = now, fit(replace(now.design.specification, offset_bias=OffsetBias.of(now.residuals)), False)
        if has_converged(before.residuals, now.residuals):
            break
    return now


def _settled(now: NetworkFit, fit: Fit) -> NetworkFit:
    for _ in range(_REFITS if now.design.weights else 0):
        model = now.design.specification
        if has_settled(now.residuals, weights := reweighted(now.residuals, model.noise)):
            break
        now = fit(replace(model, weights=weights), False)
    return now


def _lengthened(now: NetworkFit, fit: Fit) -> NetworkFit:
    while longer := longer_lags(now):
        model = now.design.specification
        weights = reweighted(now.residuals, model.noise) if model.weights else None
        now = fit(replace(model, lags=longer, weights=weights), False)
    return now


def _delayed(now: NetworkFit, fit: Fit) -> NetworkFit:
    """Dead times stay if the fit without them missed a response, or told another story."""
    for _ in range(_REFITS):
        if not (delays := further_delays(now)):
            break
        model = now.design.specification
        later = fit(replace(model, structure_prior=replace(model.structure_prior, delays=delays)), now.averaged)
        missed = any(late.peak <= max(model.lags) for late in now.residuals.scan.found)
        if not missed and tell_the_same(now, later):
            break
        now = later
    return now


def _reweighted(model: Specification, residuals: Residuals, tempered: Nodes) -> Specification:
    """The evidence for links into a tempered node grows only with the root of its rows."""
    if not (model.noise.robust or model.weights or tempered.any()):
        return model
    powers = np.where(tempered, tempering_power(residuals.counts), 1)
    return replace(model, weights=replace(reweighted(residuals, model.noise), tempering=powers))


def _chosen(asked: Choices, residuals: Residuals, beat_joint_model: bool) -> tuple[Noise, Kinds, bool]:
    """The noise, the terms, and whether to average. In a short record, any failed test calls for all of them."""
    if asked.noise and asked.average is not None and None not in asked.terms.values():
        return asked.noise, asked.forced_terms, asked.average
    design, short = residuals.design, _is_short(residuals)
    noises = [noise for noise in NOISES.values() if noise.is_indicated(residuals)]
    if asked.noise is None and design.specification.noise.robust:  # its weights hide the need for them
        noises.append(design.specification.noise)
    indicated = [kind for kind in asked.terms if kind.is_indicated(residuals)]
    fragments = len(design.samples) > 1 and max(design.samples) <= THRESHOLDS.short_experiment and not design.separate
    correlated = residuals.correlations.clear.any() and not beat_joint_model
    failed = bool(noises or indicated or correlated or (fragments and short))
    if failed and short:
        noises, indicated = [*noises, ROBUST_NOISE], list(asked.terms)
    kinds = tuple(kind for kind, forced in asked.terms.items() if (kind in indicated if forced is None else forced))
    return asked.noise or [*noises, PLAIN_NOISE][0], kinds, failed if asked.average is None else asked.average


def _tempered(asked: Choices, residuals: Residuals, beat_joint_model: bool) -> Nodes:
    """The nodes whose noise is correlated; all if they have a common cause, or the record is too short to tell."""
    if asked.temper is not None:
        return np.full(residuals.design.nodes, asked.temper)
    clear = residuals.correlations.clear
    return clear | (has_common_cause(residuals) or bool(clear.any() and _is_short(residuals) and not beat_joint_model))


def _is_short(residuals: Residuals) -> bool:
    return bool(residuals.counts.max() < THRESHOLDS.short_record)
