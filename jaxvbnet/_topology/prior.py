"""The link search's prior on a response: one of a few shapes, and a log-logistic size."""

from functools import lru_cache

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxvbnet._kernels.base import Kernel
from jaxvbnet._kernels.shapes import LOW_RANK, PLAIN_SHAPES, SHAPES
from jaxvbnet._variational.types import Leaf


class LinkPrior(eqx.Module):
    roots: Float[Leaf, "shape block lag lag"]  # R, where R Rᵀ is a shape's covariance in the kernel's basis
    log_weights: Float[Leaf, " shape"]
    size: float = 0.35  # the median norm of a response between standardised channels
    spread: float = 1.25  # the scale of the logistic distribution of its log energy

    @property
    def roots_by_rank(self) -> list[Float[Array, "_shape block lag _rank"]]:
        """The roots without their zero columns, which halves the work of the evidence."""
        if self.roots.shape[-1] <= LOW_RANK:
            return [self.roots]
        return [self.roots[: len(PLAIN_SHAPES), ..., :LOW_RANK], self.roots[len(PLAIN_SHAPES) :]]

    def log_density(self, log_energy: Float[Array, "link shape gain"]) -> Float[Array, "link shape gain"]:
        z = (log_energy - 2 * jnp.log(self.size)) / self.spread
        return self.log_weights[:, None] + jax.scipy.stats.logistic.logpdf(z) - jnp.log(self.spread)


@lru_cache(maxsize=8)
def link_prior(kernel: Kernel, lags: tuple[int, ...]) -> LinkPrior:
    """For blocks with these numbers of lags."""
    roots = np.zeros((len(SHAPES), len(lags), max(lags), max(lags)))
    for number, shape in enumerate(SHAPES):
        for block, count in enumerate(lags):
            variances, axes = np.linalg.eigh(shape.covariance(count))
            root = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
            if shape in PLAIN_SHAPES:
                root[:, LOW_RANK:] = 0
            roots[number, block, :count, :count] = np.linalg.solve(kernel.basis(count), root)
    weights = np.array([shape.weight for shape in SHAPES])
    return LinkPrior(roots, np.log(weights / weights.sum()))
