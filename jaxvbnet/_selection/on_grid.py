"""Choose between a regression for each node, the joint model, and links within one sample alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._diagnostics.diagnose import diagnose, whiteness
from jaxvbnet._diagnostics.late import late_warnings, unexplained
from jaxvbnet._errors import InputError
from jaxvbnet._joint.candidate import JointCandidate
from jaxvbnet._joint.estimate import JointTask, draws_gaps
from jaxvbnet._joint.structure import Pair
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.specification import Specification
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._regression.conclude import conclude, dropped_late_links
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import Choices, Fit, Nodes, extend, first_fit, has_common_cause
from jaxvbnet._results.joint.estimate import JointEstimate
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._selection import joint_limits as limits
from jaxvbnet._selection.broad_causes import without_broad_causes
from jaxvbnet._selection.comparison import predictive_score
from jaxvbnet._selection.drift import rests_on_drift
from jaxvbnet._selection.pretests import hints_at_sensor_noise, suggests_joint_terms, weakly_suggests_joint_terms
from jaxvbnet._selection.same_sample.odds import SameSample, is_mostly_lagged
from jaxvbnet._selection.switching import two_valued, with_switching_odds
from jaxvbnet._thresholds import THRESHOLDS

_SHORT_LAGS, _LONG_LAGS = 8, 20  # the joint model's last lag, without and with a late response in the regression
_MANY_NODES = 30  # with more, its search starts from the regression's links
_TERMS = "hidden causes, links within one sample, sensor noise and wandering levels"


class Conclusion(NamedTuple):
    posterior: Posterior
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class GridChoice:
    """The choice between the models of evenly spaced samples."""

    fit: Callable[[Dataset], Fit]
    search: Callable[[Dataset, JointTask], JointEstimate]
    asked: Choices
    terms: JointTerms
    conflict: str | None  # an option that needs the regression
    seed: int
    double: bool
    max_bytes: float
    record: dict[str, Any]

    def weigh(self, dataset: Dataset, plain: Specification, begun: NetworkFit | None = None) -> Conclusion:
        """`begun` is the fit of the first specification, if that has been made."""
        if self.terms.forced and (reason := limits.exceeded_limit(dataset, self.max_bytes)):
            raise InputError(f"{self.terms.forced[0]} cannot be fitted: {reason}")
        first = first_fit(dataset, plain, self.asked, self.fit(dataset), begun)
        if self.terms.forced:
            return self._joint(self._candidate(first), first)
        if self.terms.all_off or not ((suggested := self._suggests_joint_terms(first)) or hints_at_sensor_noise(first)):
            return self._regression(*self._extended(first))
        if self.conflict:
            return self._unchecked(first, f"the joint model cannot take {self.conflict}")
        if len(dataset.channels) > limits.MOST_CHANNELS:
            return self._large(first, plain)
        if reason := limits.exceeded_limit(dataset, self.max_bytes):
            return self._unchecked(first, reason)
        same_sample = SameSample(dataset, plain.structure_prior)
        if reason := limits.switches(dataset):
            if not has_common_cause(first.residuals) and first.residuals.of_events.mean() > 0.5:
                return self._unchecked(first, reason)
            if self.asked.temper is None and two_valued(dataset).mean() > 0.5:
                return self._switching(first, reason)
            return self._nothing_fits(first, same_sample, reason)
        if not has_common_cause(first.residuals) and diagnose(first.residuals).copied.any():
            return self._unchecked(first, "some nodes are nearly copies of each other")
        walks = dataset.drifting[: len(dataset.nodes)].mean() > 0.5  # they are correlated by chance
        if suggested and not walks and self._may_use(same_sample, first) and same_sample.suffices:
            suspected = self._candidate(first) if same_sample.in_triangles else None
            if not (suspected and suspected.system.causes):
                return self._same_sample(*self._plainly_extended(first), same_sample, None)
            return self._by_prediction(suspected, first, same_sample)
        return self._by_prediction(self._candidate(first), first, same_sample)

    def _suggests_joint_terms(self, first: NetworkFit) -> bool:
        """Weak evidence counts if the joint search cannot run anyway, or if links rest on a drift."""
        if (clear := suggests_joint_terms(first)) or not weakly_suggests_joint_terms(first):
            return clear
        dataset = first.design.dataset
        if self.conflict or limits.exceeded_limit(dataset, self.max_bytes) or limits.switches(dataset):
            return True
        return bool(dataset.drifting.any()) and rests_on_drift(first, self.fit)

    def _by_prediction(self, candidate: JointCandidate, first: NetworkFit, same_sample: SameSample) -> Conclusion:
        beat_joint_model = self.terms.allows("fast_links") or self.terms.allows(
            "hidden_causes"
        )  # no other term is correlated
        if not candidate.has_terms:
            return self._regression(*self._extended(first, beat_joint_model), f"No evidence for {_TERMS}")
        if reason := candidate.misfit:
            if has_common_cause(first.residuals):
                return self._nothing_fits(first, same_sample, reason)
            return self._not_modelled(*self._extended(first), reason)
        curved = any(self.asked.terms[kind] is None and kind.is_indicated(first.residuals) for kind in TERMS)
        extended = self._extended(first) if curved else None
        regression = extended[0] if extended else first
        rows = min(max(regression.design.lags), max(first.design.samples) // 2)
        behind = predictive_score(regression, rows) - candidate.predictive_score(rows)
        if behind < THRESHOLDS.prediction_margin * (not curved):
            return self._joint(candidate, first)
        reason = "the joint model predicts less well than a regression for each node"
        return self._not_modelled(*(extended or self._extended(first, beat_joint_model)), reason)

    def _candidate(self, first: NetworkFit) -> JointCandidate:
        model, many = first.design.specification, first.design.nodes > _MANY_NODES
        # With many nodes or a common cause some false link is late, and more lags cost much.
        late = not (many or has_common_cause(first.residuals)) and _has_late_link(first)
        short, long = min(max(model.lags), _SHORT_LAGS), min(max(model.lags), _LONG_LAGS)
        guess = self._guess(first) if many else None

        def searched(last_lag: int) -> JointCandidate:
            task = JointTask(self.terms, model.structure_prior, last_lag, self.seed, guess)
            return JointCandidate(first.design.dataset, task, self.search(first.design.dataset, task))

        candidate = searched(long if late else short)
        too_short = any(candidate.task.last_lag < late.peak <= long for late in unexplained(candidate.scan))
        return searched(long) if too_short and not candidate.misfit else candidate

    def _guess(self, first: NetworkFit) -> list[Pair] | None:
        """The regression's links, once the hidden causes of most nodes are out of the data; None if many."""
        model = first.design.specification
        if self.terms.allows("hidden_causes") and (rest := without_broad_causes(first.design.dataset, first.residuals)):
            first = self.fit(rest)(model, False)
        sure = [node.odds.above(first.cutoff, first.varies).tolist() for node in first.nodes]
        links = [(node, source) for node, sources in enumerate(sure) for source in sources if source != node]
        return links if len(links) <= THRESHOLDS.sparse_links * len(sure) else None

    def _extended(self, first: NetworkFit, beat_joint_model: bool = False) -> tuple[NetworkFit, Nodes]:
        return extend(first, self.asked, self.fit(first.design.dataset), beat_joint_model)

    def _plainly_extended(self, first: NetworkFit) -> tuple[NetworkFit, Nodes]:
        """Where the odds come from another model, averaging and further terms run only if asked for."""
        terms = {kind: bool(forced) for kind, forced in self.asked.terms.items()}
        asked = replace(self.asked, terms=terms, average=bool(self.asked.average))
        return extend(first, asked, self.fit(first.design.dataset))

    def _joint(self, candidate: JointCandidate, first: NetworkFit) -> Conclusion:
        posterior = candidate.posterior(first.design.lags, first.cutoff, self.record)
        unsettled = "the joint fit did not converge, so its links may be off; force its terms on or off in the model"
        drawn = "Sampling error: gaps are filled by one random draw, so doubtful links can vary much with the seed"
        posterior = replace(posterior, remarks=(drawn,) * draws_gaps(candidate.dataset))
        late = late_warnings(candidate.scan, joint=True)
        return Conclusion(posterior, [unsettled] * (not posterior.converged) + late)

    def _regression(self, fit: NetworkFit, tempered: Nodes, *remarks: str) -> Conclusion:
        posterior, warnings = conclude(fit, tempered, self.double, self.record)
        return Conclusion(replace(posterior, remarks=remarks + posterior.remarks), warnings)

    def _not_modelled(self, fit: NetworkFit, tempered: Nodes, reason: str) -> Conclusion:
        return self._regression(fit, tempered, f"Not modelled: {_TERMS}, since {reason}")

    def _unchecked(self, first: NetworkFit, reason: str, *remarks: str) -> Conclusion:
        return self._regression(*self._extended(first), *remarks, f"Not checked: {_TERMS}, since {reason}")

    def _large(self, first: NetworkFit, plain: Specification) -> Conclusion:
        dataset, reason = first.design.dataset, str(limits.exceeded_limit(first.design.dataset, self.max_bytes))
        if not self.terms.allows("hidden_causes") or not (rest := without_broad_causes(dataset, first.residuals)):
            return self._unchecked(first, reason)
        remark = "Taken out of the data: hidden causes of most nodes, which predictions and simulations leave out"
        return self._unchecked(first_fit(rest, plain, self.asked, self.fit(rest)), reason, remark)

    def _may_use(self, same_sample: SameSample, first: NetworkFit) -> bool:
        allowed = self.asked.temper is None and self.terms.allows("fast_links")
        return allowed and same_sample.possible and not is_mostly_lagged(first)

    def _nothing_fits(self, first: NetworkFit, same_sample: SameSample, reason: str) -> Conclusion:
        """A tempered regression still serves if it has the dynamics right, and the correlation is not that of pairs."""
        fit, tempered = self._extended(first)
        white = not (whiteness(fit.residuals)[1].any() or fit.design.dataset.drifting.any())
        may_use = self._may_use(same_sample, first)
        if not may_use or (white and same_sample.graph.explained < THRESHOLDS.explained_share):
            return self._not_modelled(fit, tempered, reason)
        return self._same_sample(fit, tempered, same_sample, reason)

    def _switching(self, first: NetworkFit, reason: str) -> Conclusion:
        dataset, together = first.design.dataset, has_common_cause(first.residuals)
        remark = (
            f"Links into on/off nodes come from their chance of switching in each state of the others, since {reason}"
        )
        posterior, warnings = self._regression(*self._plainly_extended(first), remark)
        scheduled = (
            f"{reason}, and most switch together, as under one program, so few links are reported; "
            "take the table as a ranking, and try a shorter time step, or runs in which the order differs"
        )
        prior = first.design.specification.structure_prior
        return Conclusion(
            with_switching_odds(posterior, dataset, prior, tempered=together), warnings + [scheduled] * together
        )

    def _same_sample(self, fit: NetworkFit, tempered: Nodes, same_sample: SameSample, misfit: str | None) -> Conclusion:
        reason = misfit or "the dependence between the nodes would look the same with time reversed"
        remark = f"Pairs come from partial correlations, and directions from skewness and lead, since {reason}"
        posterior, warnings = self._regression(fit, tempered, remark)
        if misfit:
            warnings.append(
                f"no model fits these data ({misfit}), so few links are reported; take the table as a ranking, "
                "see undirected_links(), and try fewer nodes, logarithms of bursty signals, or another time step"
            )
        by_pairs = same_sample.applied(posterior, fit)
        return Conclusion(by_pairs, warnings + dropped_late_links(posterior, by_pairs))


def _has_late_link(fit: NetworkFit) -> bool:
    for node, posterior in enumerate(fit.nodes):
        sure = posterior.odds.above(fit.cutoff, fit.varies)
        if np.any(posterior.peaks(sure[sure != node])[1] >= _SHORT_LAGS - 1):
            return True
    return False
