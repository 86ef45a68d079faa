"""Choose between the estimators for evenly spaced samples."""

from dataclasses import replace

from jaxvbnet._diagnostics.diagnose import diagnose, whiteness
from jaxvbnet._errors import InputError
from jaxvbnet._estimators.base import Candidate, Problem
from jaxvbnet._estimators.broad_causes import without_broad_causes
from jaxvbnet._estimators.joint.candidate import JointCandidate
from jaxvbnet._estimators.joint.estimator import JointEstimator
from jaxvbnet._estimators.joint.limits import MOST_CHANNELS, switches
from jaxvbnet._estimators.regression import RegressionCandidate, RegressionEstimator, regression_score
from jaxvbnet._estimators.same_sample.estimator import SameSampleCandidate, SameSampleEstimator
from jaxvbnet._estimators.same_sample.odds import is_mostly_lagged
from jaxvbnet._estimators.switching import SwitchingEstimator
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._regression.refits.extend import has_common_cause
from jaxvbnet._selection.drift import rests_on_drift
from jaxvbnet._selection.pretests import hints_at_sensor_noise, suggests_joint_terms, weakly_suggests_joint_terms
from jaxvbnet._thresholds import THRESHOLDS

_TERMS = "hidden causes, links within one sample, sensor noise and wandering levels"


def choose_on_grid(problem: Problem, joint: JointEstimator) -> Candidate:
    dataset, terms = problem.dataset, problem.terms
    if terms.forced:
        if reason := joint.inapplicable(problem):
            raise InputError(f"{terms.forced[0]} cannot be fitted: {reason}")
        return joint.fit(problem)
    first = problem.first
    if terms.all_off or not ((suggested := _suggests_joint_terms(problem, joint)) or hints_at_sensor_noise(first)):
        return RegressionEstimator().fit(problem)
    if reason := joint.inapplicable(problem):
        too_large = not joint.conflict and len(dataset.channels) > MOST_CHANNELS
        return _large(problem, reason) if too_large else _unchecked(problem, reason)
    if reason := switches(dataset):
        if not has_common_cause(first.residuals) and first.residuals.of_events.mean() > 0.5:
            return _unchecked(problem, reason)
        switching = SwitchingEstimator(reason)
        return _nothing_fits(problem, reason) if switching.inapplicable(problem) else switching.fit(problem)
    if not has_common_cause(first.residuals) and diagnose(first.residuals).copied.any():
        return _unchecked(problem, "some nodes are nearly copies of each other")
    walks = dataset.drifting[: len(dataset.nodes)].mean() > 0.5  # they are correlated by chance
    if suggested and not walks and (same_sample := _same_sample(problem)) and same_sample.dependence.suffices:
        suspected = joint.fit(problem) if same_sample.dependence.in_triangles else None
        return _by_prediction(problem, suspected) if suspected and suspected.system.causes else same_sample
    return _by_prediction(problem, joint.fit(problem))


def _suggests_joint_terms(problem: Problem, joint: JointEstimator) -> bool:
    """Weak evidence counts if the joint search cannot run anyway, or if links rest on a drift."""
    first, dataset = problem.first, problem.dataset
    if (clear := suggests_joint_terms(first)) or not weakly_suggests_joint_terms(first):
        return clear
    if joint.inapplicable(problem) or switches(dataset):
        return True
    return bool(dataset.drifting.any()) and rests_on_drift(first, problem.regress)


def _by_prediction(problem: Problem, joint: JointCandidate) -> Candidate:
    first, terms = problem.first, problem.terms
    correlated_terms = terms.allows("fast_links") or terms.allows("hidden_causes")
    as_winner = RegressionEstimator(beat_joint_model=correlated_terms)
    if not joint.has_terms:
        return as_winner.fit(problem).with_remarks(f"No evidence for {_TERMS}")
    if reason := joint.misfit:
        if has_common_cause(first.residuals):
            return _nothing_fits(problem, reason)
        return _not_modelled(RegressionEstimator().fit(problem), reason)
    curved = any(problem.asked.terms[kind] is None and kind.is_indicated(first.residuals) for kind in TERMS)
    extended = RegressionEstimator().fit(problem) if curved else None
    regression = extended.fit if extended else first
    row = problem.first_scored_row(regression)
    if regression_score(regression, row) - joint.predictive_score(row) < THRESHOLDS.prediction_margin * (not curved):
        return joint
    reason = "the joint model predicts less well than a regression for each node"
    return _not_modelled(extended or as_winner.fit(problem), reason)


def _not_modelled(regression: RegressionCandidate, reason: str) -> Candidate:
    return regression.with_remarks(f"Not modelled: {_TERMS}, since {reason}")


def _unchecked(problem: Problem, reason: str, *remarks: str) -> Candidate:
    return RegressionEstimator().fit(problem).with_remarks(*remarks, f"Not checked: {_TERMS}, since {reason}")


def _large(problem: Problem, reason: str) -> Candidate:
    if problem.terms.allows("hidden_causes") and (
        rest := without_broad_causes(problem.dataset, problem.first.residuals)
    ):
        remark = "Taken out of the data: hidden causes of most nodes, which predictions and simulations leave out"
        return _unchecked(replace(problem, dataset=rest, begun=None), reason, remark)
    return _unchecked(problem, reason)


def _same_sample(problem: Problem) -> SameSampleCandidate | None:
    estimator = SameSampleEstimator()
    return None if estimator.inapplicable(problem) or is_mostly_lagged(problem.first) else estimator.fit(problem)


def _nothing_fits(problem: Problem, reason: str) -> Candidate:
    """A tempered regression still serves if it has the dynamics right, and the correlation is not that of pairs."""
    regression, same_sample = RegressionEstimator().fit(problem), _same_sample(problem)
    white = not (whiteness(regression.fit.residuals)[1].any() or problem.dataset.drifting.any())
    if not same_sample or (white and same_sample.dependence.graph.explained < THRESHOLDS.explained_share):
        return _not_modelled(regression, reason)
    return replace(same_sample, fitted=regression, failure=reason)
