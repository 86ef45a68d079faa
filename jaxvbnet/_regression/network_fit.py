"""From each node's fit, in standard units, to its posterior in the user's units; and the fit of all nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._model.design import Design
from jaxvbnet._model.residuals import Equation, Residuals
from jaxvbnet._regression.node_fit import FittedNode, Scores, StructureFit
from jaxvbnet._regression.statistics.cache import NodeRegression
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.odds import LinkOdds, Varies
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._thresholds import THRESHOLDS

FIRST_LAGS = 5


@dataclass(frozen=True, eq=False)
class SampledNode(NodePosterior):
    """With odds that were averaged over structures. A result keeps only the largest error of all nodes, in words."""

    sampling_error: float


@dataclass(frozen=True, eq=False)
class NetworkFit:
    design: Design
    nodes: tuple[NodePosterior, ...]
    cutoff: float  # the log odds above which a link is reported
    averaged: bool  # over structures

    @cached_property
    def varies(self) -> Varies:
        return self.design.dataset.scale > 0

    @cached_property
    def noise_sd(self) -> Float[np.ndarray, " node"]:
        return np.array([fit.noise_sd for fit in self.nodes])

    @cached_property
    def residuals(self) -> Residuals:
        scale, equations = self.design.dataset.scale, []
        for node, fit in enumerate(self.nodes):
            responses = fit.responses * (scale[fit.sources] / (scale[node] or 1))[:, None, None]
            equations.append(Equation(node, fit.sources + len(scale) * fit.terms, responses))
        return Residuals(self.design, equations, np.isfinite(self.noise_sd), each=each)

    @cached_property
    def own_pasts(self) -> tuple[Float[np.ndarray, "node lag"], Float[np.ndarray, " node"]]:
        """The first coefficients in standard errors, and that of lag 1 itself. Zero if a node cannot be tested."""
        values, variances = np.zeros((2, len(self.nodes), FIRST_LAGS))
        for node in np.flatnonzero(self.residuals.testable).tolist():
            posterior = self.nodes[node]
            if (node, 0) in (kept := list(zip(posterior.sources.tolist(), posterior.terms.tolist(), strict=True))):
                place = kept.index((node, 0))
                first = posterior.responses[place, 0, :FIRST_LAGS]
                root = posterior.covariance_root[0, place * posterior.responses.shape[2] :][: len(first)]
                values[node, : len(first)], variances[node, : len(first)] = first, np.vecdot(root, root)
        return values / np.maximum(np.sqrt(variances), 1e-12), values[:, 0]

    def cut_off_links(self) -> list[tuple[int, int]]:
        """The (target, source) of each reported link whose response has not decayed by the last lag."""
        return [
            (target, source)
            for target, fit in enumerate(self.nodes)
            for source in fit.sources[fit.cut_off & (fit.odds.at(fit.sources, self.varies) > np.float64(self.cutoff))]
        ]


def node_posterior(fitted: FittedNode, screened: Scores | None) -> NodePosterior:
    """`screened` are the log odds of the sources that were not on the shortlist."""
    target, cache, fit = fitted.target, fitted.target.cache, fitted.fit
    best, path = fit.path.best, fit.path
    node, examined, scale = target.node, target.channels[target.allowed], cache.design.dataset.scale
    log_odds = np.full(len(scale), -np.inf) if screened is None else screened.copy()
    log_odds[examined] = fitted.log_odds[target.allowed]
    log_odds[node] = -np.inf
    if fitted.broke_down:
        log_odds[log_odds != -np.inf] = np.nan
    kept = best.structure.active & (not fitted.broke_down)
    unknown = np.nan if fitted.broke_down else 1.0
    terms, sources = np.divmod(fit.columns[kept], len(scale))
    leaving = np.flatnonzero((path.last_step >= 0) & (path.last_step < len(fit.columns)))
    units, responses = scale[node] / scale[sources], target.by_lag(best.responses[kept], fit.columns[kept])
    posterior = NodePosterior(
        odds=LinkOdds.of(log_odds, np.append(examined, node), scale > 0),
        sources=sources,
        terms=terms,
        responses=responses * units[:, None, None],
        covariance_root=_root_by_lag(target, fit, kept),
        root_units=units,
        degrees_of_freedom=fit.rows,
        cut_off=_cut_off(responses, float(best.noise_variance), cache.lags, fit.rows) & (terms == 0),
        noise_sd=float(np.sqrt(best.noise_variance) * scale[node] * unknown),
        bound=float(best.bound) * unknown,
        acceptance=best.acceptance[kept].astype(float),
        iterations=fitted.iterations,
        converged=fitted.converged and not fitted.broke_down,
        removed=fit.columns[leaving[np.argsort(path.last_step[leaving])]] % len(scale),
        path_bounds=path.bounds[: len(leaving) + 1].astype(float),
    )
    return SampledNode(**vars(posterior), sampling_error=fitted.sampling_error) if cache.settings.average else posterior


def _root_by_lag(target: NodeRegression, fit: StructureFit, kept: Bool[np.ndarray, " place"]) -> np.ndarray:
    links, lags = int(kept.sum()), len(target.cache.basis)
    root = fit.covariance_root[:, : links * lags, : links * lags]
    by_link = root.reshape(len(root), links, lags, links * lags).swapaxes(0, 1)
    return target.by_lag(by_link, fit.columns[kept]).swapaxes(0, 1).reshape(root.shape)


def _cut_off(
    responses: Float[np.ndarray, "link block lag"], noise_variance: float, lags: Int[np.ndarray, " block"], rows: float
) -> Bool[np.ndarray, " link"]:
    """Whether a response ends large, beside its peak and beside its error. A single lag cannot tell."""
    sizes = np.abs(responses)
    last = sizes[:, np.arange(len(lags)), lags - 1] * (lags > 1)
    error = np.sqrt(noise_variance * len(lags) / rows)
    return last.max(axis=1) > np.maximum(
        THRESHOLDS.undecayed_share * sizes.max(axis=(1, 2)), THRESHOLDS.undecayed_errors * error
    )
