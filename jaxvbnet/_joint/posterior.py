"""From the joint model's best fit to the parts of a result."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._joint.fitting import Fitted
from jaxvbnet._joint.odds import JointOdds
from jaxvbnet._joint.shapes import RANK
from jaxvbnet._joint.structure import JointPrior
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._system.system import JointSystem

Roots = Float[np.ndarray, "link lag rank"]


def system_of(fitted: Fitted, prior: JointPrior) -> JointSystem:
    """Its hidden causes are numbered without holes."""
    causes, pairs = list(prior.causes(fitted.structure)), np.array(list(fitted.structure.links))
    numbers = np.arange(prior.channels + prior.most_causes)
    numbers[causes] = prior.channels + np.arange(len(causes))
    variances = np.exp(fitted.model.log_medians + fitted.model.log_sds * fitted.variance_values)
    variances *= np.outer([True, *fitted.structure.added], prior.varies)
    responses = np.array(list(fitted.responses.values()))
    targets, sources = numbers[pairs.T]
    return JointSystem(
        targets,
        sources,
        responses * _signs(fitted, prior)[:, None],
        variances,
        prior.channels - prior.nodes,
        len(causes),
    )


def joint_posterior(
    fitted: Fitted, prior: JointPrior, covariance_root: Float[np.ndarray, "parameter parameter"], odds: JointOdds
) -> JointPosterior:
    """Without the empty places of the compiled program, which are independent of the rest."""
    count, model = len(fitted.structure.links), fitted.model
    used = np.r_[: count * RANK, len(model.roots) * RANK : len(fitted.white)]
    root = covariance_root[np.ix_(used, used)].astype(np.float32)
    system, roots = causes_from_lag_zero(
        system_of(fitted, prior), model.roots[:count] * _signs(fitted, prior)[:, None, None]
    )
    return JointPosterior(system, roots, model.log_sds, root, odds.confounded, odds.reach)


def causes_from_lag_zero(system: JointSystem, roots: Roots) -> tuple[JointSystem, Roots]:
    """A delay that all links of a hidden cause share leaves the likelihood as it is, so the search may end at any.

    It would make the cause's next values part of the present state, which has no share in a forecast's error.
    """
    responses, roots = np.array(system.responses), np.array(roots)
    for cause in system.channels + np.arange(system.causes):
        links = (system.sources == cause) & (system.targets != cause)
        shared = roots[links].any(axis=(0, 2)).argmax()
        responses[links], roots[links] = (np.roll(array[links], -shared, axis=1) for array in (responses, roots))
    return replace(system, responses=responses), roots


def node_posteriors(
    joint: JointPosterior, log_odds: Float[np.ndarray, "node channel"], dataset: Dataset, lags: int, converged: bool
) -> tuple[NodePosterior, ...]:
    """Each node's responses to measured sources, from lag 1 to `lags`."""
    system, scale, fits = joint.system, dataset.scale, []
    links, known, _ = joint.roots.shape
    rows = joint.covariance_root[: links * RANK].reshape(links, RANK, -1)
    for node in range(system.nodes):
        incoming = np.flatnonzero((system.targets == node) & (system.sources < system.channels))
        incoming = incoming[np.argsort(system.sources[incoming])]
        sources, later = system.sources[incoming], [(0, 0), (0, lags + 1 - known)]
        errors = np.pad(joint.roots[incoming, 1:] @ rows[incoming], [*later, (0, 0)]).reshape(
            len(incoming) * lags, rows.shape[2]
        )
        values, vectors = np.linalg.eigh(errors @ errors.T)
        units = scale[node] / scale[sources]
        fits.append(
            NodePosterior(
                odds=LinkOdds(log_odds[node]),
                sources=sources,
                terms=np.zeros_like(sources),
                responses=(np.pad(system.responses[incoming, 1:], later) * units[:, None])[:, None],
                covariance_root=(vectors * np.sqrt(np.maximum(values, 0)))[None].astype(np.float32),
                root_units=units,
                degrees_of_freedom=float(sum(dataset.samples) - len(dataset.samples)),
                cut_off=np.zeros(len(incoming), bool),
                noise_sd=float(np.sqrt(system.variances[0, node]) * scale[node]),
                bound=np.nan,
                acceptance=np.full(len(incoming), np.nan),
                iterations=0,
                converged=converged,
                removed=np.zeros(0, int),
                path_bounds=np.full(1, np.nan),
            )
        )
    return tuple(fits)


def operating_point(dataset: Dataset) -> OperatingPoint:
    nodes = len(dataset.nodes)
    offsets = dataset.levels[:, :nodes].copy()
    offsets[:, dataset.scale[:nodes] == 0] = dataset.constants
    return OperatingPoint(
        *(dataset.centre, dataset.scale, (), dataset.levels, offsets),
        rows=np.array([np.count_nonzero(~missing[:, :nodes], axis=0) for missing in dataset.gaps.missing]),
        sd_over_scale=np.ones(nodes),
        steps=np.array(dataset.steps),
        dated=dataset.dated,
    )


def _signs(fitted: Fitted, prior: JointPrior) -> Float[np.ndarray, " link"]:
    """A hidden cause's sign is arbitrary. These make its largest coefficient positive."""
    responses = fitted.responses
    signs: dict[tuple[int, int], int] = {}
    for cause, reached in prior.causes(fitted.structure).items():
        values = np.concatenate([responses[node, cause] for node in reached])
        signs |= {(node, cause): 1 if values.max() > -values.min() else -1 for node in reached}
    return np.array([signs.get(pair, 1.0) for pair in responses])
