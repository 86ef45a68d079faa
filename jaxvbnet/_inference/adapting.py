"""Fit, look at the residuals, and fit again with what they call for: weights, more lags, or a model that bends."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxvbnet._inference import symptoms
from jaxvbnet._inference.diagnosis import correlations
from jaxvbnet._inference.late_responses import longer_lags
from jaxvbnet._inference.residuals import Residuals
from jaxvbnet._inference.reweighting import has_settled, reweighted
from jaxvbnet._inference.study import Study
from jaxvbnet._network.network import Network
from jaxvbnet._recordings.weighted import Weighting

Fit = Callable[[Study, tuple[int, ...]], Network]

_MOST_REFITS = 3
_SHORT = 500  # rows; with fewer, the tests miss much and bending costs little, so any symptom calls for all of it
_TRUSTED_ROWS = 100.0
_MANY = 0.5


@dataclass(frozen=True)
class Bends:
    """`None` leaves the choice to the residuals."""

    student: bool | None
    nonlinear: bool | None
    average: bool | None
    cautious: bool | None


def adapted(study: Study, lags: tuple[int, ...], asked: Bends, grows: bool, fit: Fit) -> tuple[Residuals, Bends]:
    """The last fit, and the bends that it had."""
    nodes, student = study.nodes, bool(asked.student)
    study = replace(
        study, data=study.data.with_curves() if asked.nonlinear else study.data, average=bool(asked.average)
    )

    def fitted(study: Study, lags: tuple[int, ...]) -> Residuals:
        return Residuals(study, fit(study, lags))

    def settled(now: Residuals, student: bool, refits: int) -> Residuals:
        for _ in range(refits):
            weighting = reweighted(now, student, np.ones(nodes))
            if has_settled(now, weighting):
                break
            now = fitted(replace(now.study, weighting=weighting), now.network.lags)
        return now

    def from_scratch(lags: tuple[int, ...]) -> Residuals:
        if not student and not study.data.known_gaps:
            return fitted(study, lags)
        first = Weighting(study.complete_rows(lags), np.full(nodes, np.inf), np.ones(nodes))
        return settled(fitted(replace(study, weighting=first), lags), student, _MOST_REFITS)

    now = from_scratch(lags)
    while grows and (longer := longer_lags(now)) and not _mostly_correlated(now):
        now = from_scratch(longer)

    chosen = _chosen(asked, now)
    student, data = bool(chosen.student), study.data.with_curves() if chosen.nonlinear else study.data
    if (student and not asked.student) or data.terms > study.data.terms:
        weighting = reweighted(now, student, np.ones(nodes)) if student else now.study.weighting
        now = fitted(replace(now.study, data=data, weighting=weighting), now.network.lags)
    doubted = np.full(nodes, bool(asked.cautious)) if asked.cautious is not None else correlations(now)[2]
    if doubted.any() and (np.mean(doubted) > _MANY or now.counts.max() < _SHORT):
        doubted[:] = True
    if doubted.any() or chosen != replace(Bends(*map(bool, vars(asked).values())), cautious=chosen.cautious):
        trust = np.where(doubted, np.sqrt(_TRUSTED_ROWS / (_TRUSTED_ROWS + now.counts)), 1)
        weighting = reweighted(now, student, trust)
        now = fitted(replace(now.study, weighting=weighting, average=bool(chosen.average)), now.network.lags)
    return now, replace(chosen, cautious=bool(doubted.any()))


def _chosen(asked: Bends, now: Residuals) -> Bends:
    if None not in (asked.student, asked.nonlinear, asked.average):
        return asked
    noisy, curved = symptoms.heavy_tails(now) or symptoms.unequal_noise(now), symptoms.curved(now)
    any_symptom = noisy or curved or bool(correlations(now)[2].any())
    everything = any_symptom and bool(now.counts.max() < _SHORT)
    found = noisy or everything, curved or everything, any_symptom
    given = asked.student, asked.nonlinear, asked.average
    student, nonlinear, average = (auto if own is None else own for own, auto in zip(given, found, strict=True))
    return Bends(student, nonlinear, average, asked.cautious)


def _mostly_correlated(now: Residuals) -> bool:
    """Then more lags would only let nodes stand in for a hidden cause."""
    correlated = correlations(now)[2]
    return bool(correlated.sum() > max(4, len(correlated) / 2))
