"""The parts share their links, and are fitted with separate dynamics. The result holds one set of responses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._estimators.base import Candidate, Conclusion, Estimator, Problem
from jaxvbnet._estimators.regression import RegressionEstimator, regression_score
from jaxvbnet._estimators.varying.scatter import differ_between_experiments, time_of_change
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._thresholds import THRESHOLDS

Excited = Bool[np.ndarray, "source part"]  # a part says nothing of the links from a source that is idle in it

_IDLE = 0.02  # of a channel's largest variance in any part
_MOST_CHANNELS = 300  # the tests take every pair
_MOST_COLUMNS = 20_000  # parts × channels × lags


@dataclass(frozen=True, eq=False)
class VaryingCandidate(Candidate):
    name = "varying"
    shared: NetworkFit
    parts: Problem
    change: int | None  # the row; None if the parts are the experiments

    def predictive_score(self, first_row: int) -> float:
        return regression_score(self.parts.first, first_row)

    def conclusion(self) -> Conclusion:
        regression = RegressionEstimator(gives_odds=False).fit(self.parts)
        if self.change is None:
            posterior, warnings = regression.with_remarks(
                "The experiments differ in their dynamics: each was fitted with its own, and the responses are their "
                "mean; dynamics='separate' gives them all"
            ).conclusion()
            return Conclusion(self._of_mean(posterior, regression.fit), warnings)
        posterior, warnings = regression.with_remarks(
            f"The dynamics change near row {self.change}: a link may act before or after, and the responses are those "
            "after; for both, pass the two parts as experiments with dynamics='separate'"
        ).conclusion()
        return Conclusion(_of_last_part(posterior, self._excited), warnings)

    @cached_property
    def _excited(self) -> Excited:
        variances = np.array([series.var(axis=0) for series in self.parts.dataset.experiments]).T
        return variances >= _IDLE * variances.max(axis=1, keepdims=True)

    def _of_mean(self, posterior: Posterior, fit: NetworkFit) -> Posterior:
        """A prediction by the mean responses errs about as much as one by shared ones."""
        point = posterior.operating_point
        wider = self.shared.residuals.variance / np.maximum(fit.residuals.variance, 1e-300)
        point = replace(point, sd_over_scale=point.sd_over_scale * np.sqrt(np.maximum(wider, 1)))
        fits = tuple(_mean_of_blocks(node, self._excited[node.sources]) for node in posterior.fits)
        return replace(posterior, fits=fits, operating_point=point)


class VaryingEstimator(Estimator):
    def inapplicable(self, problem: Problem) -> str | None:
        design, residuals = problem.first.design, problem.first.residuals
        parts, shortest = max(len(design.samples), 2), min(design.samples) // (1 + (len(design.samples) == 1))
        if not problem.asked.may_vary:
            return "the options rule it out"
        if design.channels > _MOST_CHANNELS or parts * design.columns * max(design.lags) > _MOST_COLUMNS:
            return "the network is too large"
        if shortest < max(THRESHOLDS.shortest_part, 2 * max(design.lags)):
            return "there are too few samples"
        differ = differ_between_experiments(residuals) if len(design.samples) > 1 else time_of_change(residuals)
        return None if differ else "the dynamics are the same throughout"

    def fit(self, problem: Problem) -> VaryingCandidate:
        first, dataset = problem.first, problem.dataset
        change = None if len(dataset.samples) > 1 else time_of_change(first.residuals)
        dataset = dataset if change is None else _split(dataset, change)
        lags = (min(max(first.design.lags), min(dataset.samples) // 2),) * len(dataset.samples)
        parts = replace(
            problem,
            dataset=dataset.less(f"shared dynamics, from row {change or 0}", dataset.experiments),
            plain=replace(problem.plain, lags=lags, separate=True),
            asked=replace(problem.asked, grow_lags=False),
            begun=None,
        )
        return VaryingCandidate(first, parts, change)


def _split(dataset: Dataset, row: int) -> Dataset:
    """One experiment as two."""
    parts, gaps = np.split(dataset.experiments[0], [row]), dataset.known_gaps
    means = np.array([part.mean(axis=0) for part in parts])
    return replace(
        dataset,
        experiments=[np.asfortranarray(part - mean) for part, mean in zip(parts, means, strict=True)],
        levels=dataset.levels + means,
        known_gaps=gaps and replace(gaps, missing=np.split(gaps.missing[0], [row])),
        steps=dataset.steps * 2,
        constants=dataset.constants.repeat(2, axis=0),
    )


def _of_last_part(posterior: Posterior, excited: Excited) -> Posterior:
    point, used = posterior.operating_point, np.column_stack([~excited[:, 1], excited[:, 1]])
    return replace(
        posterior,
        lags=posterior.lags[-1:],
        fits=tuple(_mean_of_blocks(fit, used[fit.sources]) for fit in posterior.fits),
        operating_point=replace(
            point, levels=point.levels[-1:], offsets=point.offsets[-1:], rows=point.rows[-1:], steps=point.steps[-1:]
        ),
    )


def _mean_of_blocks(fit: NodePosterior, used: Excited) -> NodePosterior:
    """Of those that are `used` for each link. Its error is that of each block's fit, and the scatter between them."""
    (kept, blocks, lags), counts = fit.responses.shape, used.sum(axis=1, keepdims=True)
    mean = np.sum(fit.responses * (used / counts)[..., None], axis=1, keepdims=True)
    errors = fit.covariance_root * (used / counts).T.repeat(lags, axis=1)[..., None]
    scatter = (fit.responses - mean) * (used / np.sqrt(np.maximum(counts * (counts - 1), 1)))[..., None]
    scatter = (scatter / fit.root_units[:, None, None]).swapaxes(0, 1).reshape(blocks, kept * lags)
    root = np.linalg.qr(np.vstack([*errors.mT, scatter])).R.T
    return replace(fit, responses=mean, covariance_root=root[None].astype(np.float32))
