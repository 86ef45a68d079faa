"""From each target's answer, in standard units and by link, to the user's units and names."""

import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._core.fitter import Candidate
from jaxvbnet._data.statistics import SufficientStatistics
from jaxvbnet._model.design import Study
from jaxvbnet._pipeline.estimates import Answer, Scores
from jaxvbnet._pipeline.stages.covariance import covariance_root
from jaxvbnet._posterior.node import NodePosterior

_UNDECAYED = 0.5  # of a response's peak, at its last lag
_STANDARD_ERRORS = 3


def node_fit(answer: Answer, study: Study, screened: Scores | None) -> NodePosterior:
    """`screened` are the log odds of the sources that were not on the shortlist."""
    target, fitted, path = answer.target, answer.path.best, answer.path
    node, channels, scale = target.node, target.channels, study.scale
    log_odds = np.full(len(scale), -np.inf) if screened is None else screened.copy()
    log_odds[channels[target.allowed]] = answer.log_odds[target.allowed]
    log_odds[node] = -np.inf
    if answer.broke_down:
        log_odds[log_odds != -np.inf] = np.nan
    kept = fitted.structure.active & (not answer.broke_down)
    unknown = np.nan if answer.broke_down else 1.0
    terms, sources = np.divmod(answer.columns[kept], len(scale))
    leaving = np.flatnonzero((path.last_step >= 0) & (path.last_step < len(answer.columns)))
    units = scale[node] / scale[sources]
    return NodePosterior(
        log_odds=log_odds,
        sources=sources,
        terms=terms,
        responses=fitted.responses[kept] * units[:, None, None],
        spread=covariance_root(answer, kept, study.fitter),
        root_units=units,
        freedom=float(target.statistics.rows),
        cut_off=_cut_off(fitted, target.statistics)[kept] & (terms == 0),
        noise_sd=float(np.sqrt(fitted.noise_variance) * scale[node] * unknown),
        bound=float(fitted.bound) * unknown,
        acceptance=fitted.acceptance[kept].astype(float),
        iterations=answer.iterations,
        converged=answer.converged and not answer.broke_down,
        removed=answer.columns[leaving[np.argsort(path.last_step[leaving])]] % len(scale),
        path_bounds=path.bounds[: len(leaving) + 1].astype(float),
    )


def _cut_off(fitted: Candidate, statistics: SufficientStatistics) -> Bool[np.ndarray, " link"]:
    """Whether a response ends large, beside its peak and beside its error. A single lag cannot tell."""
    sizes: Float[np.ndarray, "link block lag"] = np.abs(fitted.responses)
    last = sizes[:, np.arange(len(statistics.lags)), statistics.lags - 1] * (statistics.lags > 1)
    error = np.sqrt(fitted.noise_variance * len(statistics.lags) / statistics.rows)
    return last.max(axis=1) > np.maximum(_UNDECAYED * sizes.max(axis=(1, 2)), _STANDARD_ERRORS * error)
