"""A regression for each node, extended as its residuals call for."""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbnet._estimators.base import Candidate, Conclusion, Estimator, Problem
from jaxvbnet._model.residuals import centred
from jaxvbnet._regression.conclude import conclude
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import Nodes, extend
from jaxvbnet._regression.statistics.weighted import weighted_statistics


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
    errors = centred(residuals.errors, used, residuals.spans) if fit.design.weights else residuals.errors
    variances = np.sum(np.where(used, errors, 0) ** 2, axis=0) / np.maximum(counts, 1)
    total = -counts @ (np.log(2 * np.pi * np.maximum(variances, 1e-300)) + 1) / 2
    return float((total - sum(_parameters(fit, node) for node in range(nodes))) / max(counts.sum(), 1))


def _parameters(fit: NetworkFit, node: int) -> float:
    """A coefficient counts as far as it stands out from its error.

    That is too much for the slow sources that come with links at lag 0. There the count is the sum of the leverages.
    """
    posterior, design, equation = fit.nodes[node], fit.design, fit.residuals.equations[node]
    root = posterior.covariance_root.astype(float)
    if design.delays.immediate and design.weights and root.size:
        gram = weighted_statistics(design, design.weights, node, equation.columns, np.eye(max(design.lags))).gram
        return float(
            np.sum(root * (gram.reshape(root.shape) @ root)) / (posterior.noise_sd / design.dataset.scale[node]) ** 2
        )
    squares = (posterior.responses / posterior.root_units[:, None, None]).swapaxes(0, 1).ravel() ** 2
    return float(np.sum(squares / (squares + np.sum(root**2, axis=2).ravel() + 1e-300)))
