"""Fit, look at the residuals, and fit again with what they call for: weights, more lags, or a model that bends."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxvbnet._inference import symptoms
from jaxvbnet._inference.caution import with_caution
from jaxvbnet._inference.late_responses import longer_lags
from jaxvbnet._inference.residuals import Residuals
from jaxvbnet._inference.reweighting import has_settled, reweighted
from jaxvbnet._inference.study import Study
from jaxvbnet._network.network import Network
from jaxvbnet._recordings.weighted import Weighting

Fit = Callable[[Study, tuple[int, ...]], Network]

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
    study: Study, lags: tuple[int, ...], asked: Bends, spiky: bool, grows: bool, fit: Fit
) -> tuple[Network, Residuals, Bends]:
    """The result, the residuals of the last fit, and the bends that it had."""
    student = bool(asked.student or spiky)

    def refit(now: Residuals, student: bool, lags: tuple[int, ...] | None = None, **changes: Any) -> Residuals:  # noqa: ANN401
        if "weighting" not in changes and (student or now.study.weighting):
            changes["weighting"] = reweighted(now, student)
        changed = replace(now.study, **changes)
        return Residuals(changed, fit(changed, lags or now.network.lags))

    if asked.nonlinear:
        study = replace(study, data=study.data.with_curves())
    if student or study.data.known_gaps:
        study = replace(
            study, weighting=Weighting(study.complete_rows(lags), np.full(study.nodes, np.inf), np.ones(study.nodes))
        )
    now = Residuals(study, fit(study, lags))
    if not _confounded(now):  # then neither weights nor lags would help; nodes would only stand in for a hidden cause
        for _ in range(_REFITS if study.weighting else 0):
            if has_settled(now, weighting := reweighted(now, student)):
                break
            now = refit(now, student, weighting=weighting)
        while grows and (longer := longer_lags(now)):
            if max(longer) > _LAGS_OF_A_BENT_MODEL and (spiky or symptoms.heavy_tails(now)):
                break
            now = refit(now, student, longer)

    def refit_with_care(now: Residuals, doubted: Bool[np.ndarray, " node"], **changes: Any) -> Residuals:  # noqa: ANN401
        if doubted.any():
            trust = np.where(doubted, np.sqrt(_TRUSTED_ROWS / (_TRUSTED_ROWS + now.counts)), 1)
            changes["weighting"] = replace(reweighted(now, bool(chosen.student)), trust=trust)
        return refit(now, bool(chosen.student), **changes)

    chosen = _chosen(asked, now, spiky)
    if chosen.student != student or chosen.nonlinear != bool(asked.nonlinear):
        data = study.data.with_curves() if chosen.nonlinear else study.data
        now = refit_with_care(now, _doubted(asked, now) & _confounded(now), data=data)
    doubted = _doubted(asked, now)
    if doubted.any() or chosen.average or chosen.student != student:
        now = refit_with_care(now, doubted, average=bool(chosen.average))
    network = with_caution(now, doubted) if doubted.any() else now.network
    return network, now, replace(chosen, cautious=bool(doubted.any()))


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


def _doubted(asked: Bends, now: Residuals) -> Bool[np.ndarray, " node"]:
    """The nodes whose noise is correlated; all nodes if that is most of them, or the record too short to tell."""
    if asked.cautious is not None:
        return np.full(now.study.nodes, asked.cautious)
    clear = now.correlations.clear
    return clear | (_confounded(now) or bool(clear.any() and _is_short(now)))


def _confounded(now: Residuals) -> bool:
    clear = now.correlations.clear
    return bool(clear.sum() > max(4, len(clear) / 2))


def _is_short(now: Residuals) -> bool:
    return bool(now.counts.max() < _SHORT)
