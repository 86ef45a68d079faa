"""Fit, look at the residuals, and fit again with what they call for: weights, more lags, or a model that bends."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxvbnet._api.network import Network
from jaxvbnet._diagnostics import symptoms
from jaxvbnet._model.design import Study
from jaxvbnet._model.noise.student import has_settled, reweighted
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._model.weighted_statistics import RowWeights
from jaxvbnet._pipeline.stages.lengthen import longer_lags
from jaxvbnet._pipeline.stages.prepare import Flaws
from jaxvbnet._pipeline.stages.temper import with_caution

Fit = Callable[[Study, tuple[int, ...]], Network]
Nodes = Bool[np.ndarray, " node"]

_REFITS = 3  # at most, for new weights alone
_SHORT = 500  # rows; with fewer, the tests miss much and bending costs little, so any symptom calls for all of it
_FRAGMENT = 50  # samples; such experiments gain much from their first rows and from pooled offsets
_LAGS_OF_A_BENT_MODEL = 20  # with heavy tails, the test for more lags misleads, and each further fit costs more
_TRUSTED_ROWS = 100.0


@dataclass(frozen=True)
class Bends:
    """`None` leaves the choice to the residuals."""

    student: bool | None
    nonlinear: bool | None
    average: bool | None
    cautious: bool | None


def adapted(
    study: Study, lags: tuple[int, ...], asked: Bends, flaws: Flaws, grows: bool, fit: Fit
) -> tuple[Network, Residuals, Bends]:
    """The result, the residuals of the last fit, and the bends that it had."""
    spiky = bool(flaws.spikes.any())
    student, data = bool(asked.student or spiky), study.data
    if asked.nonlinear:
        study = replace(study, data=data.with_curves())
    if student or data.known_gaps:
        study = replace(study, weighting=RowWeights.plain(study.complete_rows(lags)))
    now = Residuals(study, fit(study, lags))
    if not _confounded(now, flaws):  # else more weights or lags would only help nodes stand in for the hidden cause
        now = _settled(now, fit, student)
        now = _lengthened(now, fit, student, spiky) if grows else now

    chosen = _chosen(asked, now, spiky)
    if chosen.student != student or chosen.nonlinear != bool(asked.nonlinear):
        doubted = _doubted(asked, now, flaws) & _confounded(now, flaws)
        now = _refit(now, fit, bool(chosen.student), doubted, data=data.with_curves() if chosen.nonlinear else data)
    doubted = _doubted(asked, now, flaws)
    if doubted.any() or chosen.average or chosen.student != student:
        now = _refit(now, fit, bool(chosen.student), doubted, average=bool(chosen.average))
    network = with_caution(now, doubted, _confounded(now, flaws)) if doubted.any() else now.network
    return network, now, replace(chosen, cautious=bool(doubted.any()))


def _settled(now: Residuals, fit: Fit, student: bool) -> Residuals:
    for _ in range(_REFITS if now.study.weighting else 0):
        if has_settled(now, weighting := reweighted(now, student)):
            break
        study = replace(now.study, weighting=weighting)
        now = Residuals(study, fit(study, now.network.lags))
    return now


def _lengthened(now: Residuals, fit: Fit, student: bool, spiky: bool) -> Residuals:
    while longer := longer_lags(now):
        if max(longer) > _LAGS_OF_A_BENT_MODEL and (spiky or symptoms.heavy_tails(now)):
            break
        study = replace(now.study, weighting=reweighted(now, student)) if now.study.weighting else now.study
        now = Residuals(study, fit(study, longer))
    return now


def _refit(now: Residuals, fit: Fit, student: bool, doubted: Nodes, **changes: Any) -> Residuals:  # noqa: ANN401
    """The evidence for links into a doubted node grows only with the root of its rows."""
    study = replace(now.study, **changes)
    if student or study.weighting or doubted.any():
        trust = np.where(doubted, np.sqrt(_TRUSTED_ROWS / (_TRUSTED_ROWS + now.counts)), 1)
        study = replace(study, weighting=replace(reweighted(now, student), trust=trust))
    return Residuals(study, fit(study, now.network.lags))


def _chosen(asked: Bends, now: Residuals, spiky: bool) -> Bends:
    given = asked.student, asked.nonlinear, asked.average
    if None not in given:
        return asked
    noisy, curved = spiky or symptoms.heavy_tails(now) or symptoms.unequal_noise(now), symptoms.curved(now)
    fragments = len(now.spans) > 1 and max(now.study.samples) <= _FRAGMENT and not now.study.separate
    any_symptom = noisy or curved or bool(now.correlations.clear.any()) or (fragments and _is_short(now))
    everything = any_symptom and _is_short(now)
    found = noisy or everything, curved or everything, any_symptom
    student, nonlinear, average = (auto if own is None else own for own, auto in zip(given, found, strict=True))
    return Bends(student, nonlinear, average, asked.cautious)


def _doubted(asked: Bends, now: Residuals, flaws: Flaws) -> Nodes:
    """The nodes whose noise is correlated; all nodes if most are confounded, or the record is too short to tell."""
    if asked.cautious is not None:
        return np.full(now.study.nodes, asked.cautious)
    clear = now.correlations.clear
    return clear | (_confounded(now, flaws) or bool(clear.any() and _is_short(now)))


def _confounded(now: Residuals, flaws: Flaws) -> bool:
    """A trend is a hidden common cause too."""
    signs = now.correlations.clear | flaws.drifting[: now.study.nodes]
    return bool(signs.sum() > max(4, len(signs) / 2))


def _is_short(now: Residuals) -> bool:
    return bool(now.counts.max() < _SHORT)
