"""A regression with links at lag 0 as a whole system, since its nodes no longer follow from the past one by one."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from jaxvbnet._joint.posterior import operating_point
from jaxvbnet._model.design import Design
from jaxvbnet._recursive.order import Ordering
from jaxvbnet._results.joint.pairs import pair_log_odds
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.system import JointSystem

_LEFT_OUT = 0.01  # of the variance of a link's response, so that a few directions hold the rest


def from_lag_zero(posterior: Posterior, design: Design, ordering: Ordering) -> Posterior:
    """In `posterior`, the responses of the design's immediate links still stand one lag late."""
    fits, responses, roots = [], [], []
    for node, fit in enumerate(posterior.fits):
        kept, _, lags = fit.responses.shape
        leads = [design.delays.lead(node, source) for source in fit.sources.tolist()]
        shifts = np.array([np.eye(lags + 1, lags, lead - 1) for lead in leads]).reshape(kept, lags + 1, lags)
        response = np.einsum("kab,kb->ka", shifts, fit.responses[:, 0])
        root = shifts @ fit.covariance_root[0].reshape(kept, lags, kept * lags)
        lagged = root[:, 1:].reshape(1, kept * lags, kept * lags).astype(np.float32)
        odds = _over_orders(fit.odds.row(posterior.varies).astype(float), ordering, node)
        fits.append(replace(fit, odds=LinkOdds(odds), responses=response[:, None, 1:], covariance_root=lagged))
        responses.append(response / fit.root_units[:, None])
        roots.append(root)
    # A node that drifts with its set point, or with its controller's integral, has no trend of its own.
    driven = np.pad([sources.size > 0 for sources in posterior.reported()], (0, len(posterior.inputs)))
    return replace(
        posterior,
        fits=tuple(fits),
        diagnostics=replace(posterior.diagnostics, drifting=posterior.diagnostics.drifting & ~driven),
        settings=posterior.settings | {"lag_zero": "recursive"},
        joint=_whole_system(posterior, np.concatenate(responses), roots),
        pair_log_odds=pair_log_odds(posterior),
        operating_point=operating_point(design.dataset),
    )


def _over_orders(log_odds: Float[np.ndarray, " channel"], ordering: Ordering, node: int) -> np.ndarray:
    """A link is no surer than the order that it needs, and no less likely than another order that has it."""
    nodes = np.flatnonzero(np.isfinite(log_odds[: len(ordering.without)]))
    if_needed = -np.logaddexp(-log_odds[nodes], -ordering.without[node, nodes])
    log_odds[nodes] = np.maximum(if_needed, -ordering.only_with[node, nodes])
    return log_odds


def _whole_system(
    posterior: Posterior, responses: Float[np.ndarray, "link lag"], by_node: list[Float[np.ndarray, "_kept lag _row"]]
) -> JointPosterior:
    fits, point, nodes = posterior.fits, posterior.operating_point, len(posterior.nodes)
    variances, log_sds = np.zeros((2, 1 + len(ADDED_NOISES), nodes))
    variances[0] = (np.nan_to_num(posterior.noise_sd) * point.sd_over_scale / point.units[:nodes]) ** 2
    log_sds[0] = np.sqrt([2 / fit.degrees_of_freedom for fit in fits])
    targets = np.repeat(np.arange(nodes), [len(fit.sources) for fit in fits])
    sources = np.concatenate([fit.sources for fit in fits])
    system = JointSystem(targets, sources, responses, variances, len(posterior.inputs), causes=0)
    decomposed = [np.linalg.svd(root, full_matrices=False) for root in by_node if len(root)]
    rank = max((_rank(sizes) for _, sizes, _ in decomposed), default=1)
    roots = [axes[..., :rank] * sizes[:, None, :rank] for axes, sizes, _ in decomposed]
    blocks = [np.linalg.qr(np.vstack(list(rows[:, :rank])).T).R.T for _, _, rows in decomposed]
    return JointPosterior(
        system,
        np.concatenate([np.zeros((0, responses.shape[1], rank)), *roots]),
        log_sds,
        block_diag(*blocks, np.eye(log_sds.size)).astype(np.float32),
        confounded=np.zeros((nodes, nodes)),
        reach=np.zeros((nodes, 0)),
    )


def _rank(sizes: Float[np.ndarray, "link direction"]) -> int:
    shares = np.cumsum(sizes**2, axis=1) / np.maximum(np.sum(sizes**2, axis=1, keepdims=True), 1e-300)
    return int(np.argmax(shares >= 1 - _LEFT_OUT, axis=1).max()) + 1
