"""Choose between the estimators for evenly spaced samples."""

from dataclasses import replace

import numpy as np

from jaxvbnet._diagnostics.diagnose import diagnose, whiteness
from jaxvbnet._errors import InputError
from jaxvbnet._estimators.base import Candidate, Problem
from jaxvbnet._estimators.broad_causes import without_broad_causes
from jaxvbnet._estimators.joint.candidate import JointCandidate
from jaxvbnet._estimators.joint.estimator import JointEstimator
from jaxvbnet._estimators.joint.limits import MOST_CHANNELS, switches
from jaxvbnet._estimators.recursive.estimator import RecursiveCandidate, RecursiveEstimator
from jaxvbnet._estimators.regression import RegressionCandidate, RegressionEstimator
from jaxvbnet._estimators.same_sample.estimator import SameSampleCandidate, SameSampleEstimator
from jaxvbnet._estimators.same_sample.odds import is_mostly_lagged
from jaxvbnet._estimators.switching import SwitchingEstimator
from jaxvbnet._estimators.varying.estimator import VaryingEstimator
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import has_common_cause
from jaxvbnet._selection.comparison import Comparison
from jaxvbnet._selection.drift import rests_on_drift
from jaxvbnet._selection.pretests import (
    depends_within_a_sample,
    hints_at_sensor_noise,
    suggests_joint_terms,
    weakly_suggests_joint_terms,
)
from jaxvbnet._thresholds import THRESHOLDS

_TERMS = "hidden causes, links within one sample, sensor noise and wandering levels"


def named_estimator(name: str, problem: Problem, joint: JointEstimator) -> Candidate:
    if name == "regression":
        return RegressionEstimator().fit(problem)
    if reason := joint.inapplicable(problem):
        raise InputError(f"estimator={name!r} is outside the limits of links within one sample: {reason}")
    return joint.fit(problem) if name == "joint" else RecursiveEstimator().fit(problem)


def choose_on_grid(problem: Problem, joint: JointEstimator, comparison: Comparison) -> Candidate:
    dataset, terms = problem.dataset, problem.terms
    if terms.forced:
        if reason := joint.inapplicable(problem):
            raise InputError(f"{terms.forced[0]} cannot be fitted: {reason}")
        return joint.fit(problem)
    first = problem.first
    if varying := _varying(problem, comparison):
        return varying
    if terms.all_off or not ((suggested := _suggests_joint_terms(problem, joint)) or hints_at_sensor_noise(first)):
        comparison.rules_out("joint", "the options rule it out" if terms.all_off else "the regression shows no need")
        return RegressionEstimator().fit(problem)
    if reason := joint.inapplicable(problem):
        comparison.rules_out("joint", reason)
        too_large = not joint.conflict and len(dataset.channels) > MOST_CHANNELS
        return _large(problem, reason) if too_large else _unchecked(problem, reason)
    if reason := switches(dataset):
        comparison.rules_out("joint", reason)
        if not has_common_cause(first.residuals) and first.residuals.of_events.mean() > 0.5:
            return _unchecked(problem, reason)
        switching = SwitchingEstimator(reason)
        return _nothing_fits(problem, reason) if switching.inapplicable(problem) else switching.fit(problem)
    if not has_common_cause(first.residuals) and diagnose(first.residuals).copied.any():
        comparison.rules_out("joint", reason := "some nodes are nearly copies of each other")
        return _unchecked(problem, reason)
    recursive = _recursive(problem, comparison)
    if recursive and recursive.computed:
        credits = {recursive: THRESHOLDS.prediction_margin, RegressionCandidate.of_first(problem): 0}
        if comparison.best(problem.first_scored_row(first), credits) is recursive:
            comparison.rules_out("joint", "some nodes have almost no noise")
            return recursive
    walks = dataset.drifting[: len(dataset.nodes)].mean() > 0.5  # they are correlated by chance
    directed = recursive and recursive.is_directed and not hints_at_sensor_noise(recursive.regression.fit)
    if suggested and not (walks or directed) and (pairs := _same_sample(problem)) and pairs.dependence.suffices:
        suspected = joint.fit(problem) if pairs.dependence.in_triangles else None
        if suspected and suspected.system.causes:
            return _by_prediction(problem, suspected, None, comparison)
        comparison.rules_out("joint", "the order in time says little")
        return pairs
    return _by_prediction(problem, joint.fit(problem), recursive, comparison)


def _varying(problem: Problem, comparison: Comparison) -> Candidate | None:
    """If it predicts better than the first regression, and leaves nothing for the joint model to explain."""
    first, estimator = problem.first, VaryingEstimator()
    if first.residuals.correlations.clear.any() or problem.dataset.drifting.any():
        return None
    if comparison.rules_out("varying", estimator.inapplicable(problem) or switches(problem.dataset)):
        return None
    varying = estimator.fit(problem)
    if suggests_joint_terms(varying.parts.first):
        comparison.rules_out("varying", "its residuals call for the joint model")
        return None
    # A curve has another slope at each operating point.
    shared = RegressionEstimator().fit(problem) if _shows_curves(problem) else RegressionCandidate.of_first(problem)
    best = comparison.best(problem.first_scored_row(first), {shared: 0, varying: 0})
    return varying if best is varying else None


def _recursive(problem: Problem, comparison: Comparison) -> RecursiveCandidate | None:
    estimator = RecursiveEstimator()
    if not depends_within_a_sample(problem.first) or comparison.rules_out("recursive", estimator.inapplicable(problem)):
        return None
    recursive = estimator.fit(problem)
    return None if comparison.rules_out("recursive", recursive.misfit) else recursive


def _suggests_joint_terms(problem: Problem, joint: JointEstimator) -> bool:
    """Weak evidence counts if the joint search cannot run anyway, or if links rest on a drift."""
    first, dataset = problem.first, problem.dataset
    if (clear := suggests_joint_terms(first)) or not weakly_suggests_joint_terms(first):
        return clear
    if joint.inapplicable(problem) or switches(dataset):
        return True
    return bool(dataset.drifting.any()) and rests_on_drift(first, problem.regress)


def _by_prediction(
    problem: Problem, joint: JointCandidate, recursive: RecursiveCandidate | None, comparison: Comparison
) -> Candidate:
    """A model that explains the dependence within a sample has a credit, unless the residuals show curves."""
    first, terms = problem.first, problem.terms
    misfit = joint.misfit if joint.has_terms else None
    fits = not comparison.rules_out("joint", misfit if joint.has_terms else f"no evidence for {_TERMS}")
    curved = fits and _shows_curves(problem)
    regression = RegressionEstimator().fit(problem) if curved else RegressionCandidate.of_first(problem)
    credits: dict[Candidate, float] = {joint: THRESHOLDS.prediction_margin * (not curved)} if fits else {}
    credits |= {regression: 0} | ({recursive: THRESHOLDS.prediction_margin * (not fits)} if recursive else {})
    best = comparison.best(problem.first_scored_row(regression.fit), credits)
    if best is joint and recursive and _is_as_good(recursive, joint, comparison):
        return recursive
    if best is not regression:
        return best
    if misfit:
        if has_common_cause(first.residuals):
            return _nothing_fits(problem, misfit)
        return _not_modelled(RegressionEstimator().fit(problem), misfit)
    if not curved:
        regression = RegressionEstimator(terms.allows("fast_links") or terms.allows("hidden_causes")).fit(problem)
    if not joint.has_terms:
        return regression.with_remarks(f"No evidence for {_TERMS}")
    return _not_modelled(regression, "the joint model predicts less well than a regression for each node")


def _shows_curves(problem: Problem) -> bool:
    return any(problem.asked.terms[kind] is None and kind.is_indicated(problem.first.residuals) for kind in TERMS)


def _is_as_good(recursive: RecursiveCandidate, joint: JointCandidate, comparison: Comparison) -> bool:
    """Links can imitate a hidden cause, and a cause can imitate a control loop.

    The imitation takes more links, or falls well short of what the other gains over the regression.
    """
    surplus = np.count_nonzero(joint.system.targets != joint.system.sources) - recursive.links
    gains = [comparison.gain(candidate) for candidate in (recursive, joint)]
    least = max(THRESHOLDS.same_gain * gains[1], THRESHOLDS.imitated_gain)
    return bool(surplus + recursive.is_directed > 0 and gains[0] > least)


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
    if estimator.inapplicable(problem) or is_mostly_lagged(problem.first) or _has_only_a_broad_cause(problem):
        return None
    return estimator.fit(problem)


def _has_only_a_broad_cause(problem: Problem) -> bool:
    """The regression has the dynamics right, and no sparse set of pairs explains how its errors are correlated."""
    nodes = len(problem.dataset.nodes)
    return _is_white(problem.first) and len(problem.ordering.between_nodes) > THRESHOLDS.sparse_links * nodes


def _is_white(fit: NetworkFit) -> bool:
    return not (whiteness(fit.residuals)[1].any() or fit.design.dataset.drifting.any())


def _nothing_fits(problem: Problem, reason: str) -> Candidate:
    """A tempered regression still serves if it has the dynamics right, and the correlation is not that of pairs."""
    regression, same_sample = RegressionEstimator().fit(problem), _same_sample(problem)
    white = _is_white(regression.fit)
    if not same_sample or (white and same_sample.dependence.graph.explained < THRESHOLDS.explained_share):
        return _not_modelled(regression, reason)
    return replace(same_sample, fitted=regression, failure=reason)
