"""The posterior covariance of a node's responses. The compiled fits keep only its diagonal."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Float32

from jaxvbnet._numerics.roots import inverse_root
from jaxvbnet._regression.node_fit import FittedNode
from jaxvbnet._runtime.program import Program
from jaxvbnet._types import Leaf
from jaxvbnet._variational.fit import TCFitter
from jaxvbnet._variational.fitter import Fitter, Structure
from jaxvbnet._variational.kernels.base import Kernel, correlations, log_variances

Roots = Float[np.ndarray, "kept lag lag"]


def covariance_root(
    fitted: FittedNode, kept: Bool[np.ndarray, " place"], fitter: Fitter
) -> Float32[np.ndarray, "block column column"]:
    """`S`, where `S Sᵀ = (ΦᵀΦ + λ K⁻¹)⁻¹ / E[σ]` at the fitted λ and β. The target holds just the `kept` columns."""
    target, best = fitted.target, fitted.path.best
    statistics, links, longest = target.statistics, int(kept.sum()), len(target.statistics.basis)
    root = np.zeros((len(statistics.lags), links * longest, links * longest), np.float32)
    for block, lags in enumerate(statistics.lags if links else ()):
        roots = np.zeros((links, longest, longest))
        roots[:, :lags, :lags] = _prior_roots(fitter, best.structure, kept, int(lags))
        half = (roots.mT @ statistics.gram[block].reshape(links, longest, -1)).reshape(root.shape[1:])
        system = (roots.mT @ half.T.reshape(links, longest, -1)).reshape(root.shape[1:])
        inverse = inverse_root(system + np.eye(len(system))).reshape(links, longest, -1)
        root[block] = (np.sqrt(best.noise_variance) * statistics.basis @ roots @ inverse).reshape(root.shape[1:])
    by_link = root.reshape(len(root), links, longest, links * longest).swapaxes(0, 1)
    return target.by_lag(by_link, fitted.columns[kept]).swapaxes(0, 1).reshape(root.shape)


def _prior_roots(fitter: Fitter, structure: Structure, kept: Bool[np.ndarray, " place"], lags: int) -> Roots:
    """In the fitter's basis, where the TC kernel is diagonal."""
    log_scale, logits = structure.log_scale[kept, None].astype(float), structure.logits[kept].astype(float)
    if isinstance(fitter, TCFitter):
        lag = np.arange(1, lags + 1)
        log_weights = lag * np.logaddexp(0, -logits) + (lag < lags) * np.logaddexp(0, logits)
        return np.exp(-(log_scale + log_weights) / 2)[:, None] * np.eye(lags)
    table = _tabulate(fitter.kernel, structure.logits, np.zeros(lags))
    values, vectors = np.linalg.eigh(table.correlations[kept].astype(float))
    sd = np.exp((table.log_variances[kept] - log_scale) / 2)
    return sd[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None]


class _Table(eqx.Module):
    log_variances: Float[Leaf, "link lag"]
    correlations: Float[Leaf, "link lag lag"]


@Program
def _tabulate(kernel: Kernel, logits: Float[Array, "link parameter"], lags: Float[Array, " lag"]) -> _Table:
    count = len(lags)
    return jax.vmap(lambda at: _Table(log_variances(kernel, at, count), correlations(kernel, at, count)))(logits)
