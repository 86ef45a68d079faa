"""A regression for each node, extended as its residuals call for."""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbnet._estimators.base import Candidate, Conclusion, Estimator, Problem
from jaxvbnet._regression.conclude import conclude
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import Nodes, extend


@dataclass(frozen=True, eq=False)
class RegressionCandidate(Candidate):
    name = "regression"
    problem: Problem
    fit: NetworkFit
    tempered: Nodes
    remarks: tuple[str, ...] = ()  # for the summary

    @classmethod
    def of_first(cls, problem: Problem) -> "RegressionCandidate":
        """Without any extension."""
        return cls(problem, problem.first, np.zeros(len(problem.dataset.nodes), bool))

    def with_remarks(self, *remarks: str) -> "RegressionCandidate":
        return replace(self, remarks=self.remarks + remarks)

    def predictive_score(self, first_row: int) -> float:
        return regression_score(self.fit, first_row)

    def conclusion(self) -> Conclusion:
        posterior, warnings = conclude(self.fit, self.tempered, self.problem.double, self.problem.record)
        return Conclusion(replace(posterior, remarks=self.remarks + posterior.remarks), warnings)


@dataclass(frozen=True)
class RegressionEstimator(Estimator):
    beat_joint_model: bool = False  # a few correlated nodes then say nothing against the others
    gives_odds: bool = True  # if another model does, averaging and further terms run only if asked for

    def fit(self, problem: Problem) -> RegressionCandidate:
        asked = problem.asked
        if not self.gives_odds:
            terms = {kind: bool(forced) for kind, forced in asked.terms.items()}
            asked = replace(asked, terms=terms, average=bool(asked.average))
        fit, tempered = extend(problem.first, asked, problem.regress(problem.dataset), self.beat_joint_model)
        return RegressionCandidate(problem, fit, tempered)


def regression_score(fit: NetworkFit, first_row: int) -> float:
    """Its predictive score, with Gaussian errors."""
    residuals, nodes = fit.residuals, fit.design.nodes
    missing = fit.design.dataset.gaps.missing
    used = np.vstack([~gone[:, :nodes] & (np.arange(len(gone)) >= first_row)[:, None] for gone in missing])
    used &= fit.varies[:nodes] & residuals.fitted
    counts = used.sum(axis=0)
    variances = np.sum(np.where(used, residuals.errors, 0) ** 2, axis=0) / np.maximum(counts, 1)
    total = -counts @ (np.log(2 * np.pi * np.maximum(variances, 1e-300)) + 1) / 2
    for node in fit.nodes:  # a coefficient counts as far as it stands out from its error
        squares = (node.responses / node.root_units[:, None, None]).swapaxes(0, 1).ravel() ** 2
        total -= np.sum(squares / (squares + np.sum(node.covariance_root.astype(float) ** 2, axis=2).ravel() + 1e-300))
    return float(total / max(counts.sum(), 1))
