"""The link search's prior on a response: one of a few shapes, and a log-logistic size."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import logit

from jaxvbnet._model.shapes import LOW_RANK, PLAIN_SHAPES, SHAPES, decaying
from jaxvbnet._types import Leaf
from jaxvbnet._variational.kernels import tc
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.grid import Grid, grid

Basis = Callable[[int], Float[np.ndarray, "lag lag"]]

_RIDGE = 1e-6  # lets the mean covariance be singular


class LinkPrior(eqx.Module):
    roots: Float[Leaf, "shape block lag lag"]  # R, where R Rᵀ is a shape's covariance in the fitter's basis
    log_weights: Float[Leaf, "#link shape"]
    mean_precision: Float[Leaf, "block lag lag"]  # the inverse of the shapes' mean covariance
    mean_log_det: Float[Leaf, " block"]  # of that inverse
    plain: int = eqx.field(static=True)  # so many shapes, from the first, have a rank of `LOW_RANK` at most
    rank: int = eqx.field(static=True)  # that of the other shapes
    size: Float[Leaf, ""] = 0.55  # the median norm of a response between standardised channels
    spread: Float[Leaf, ""] = 1.25  # the scale of the logistic distribution of its log energy

    @property
    def roots_by_rank(self) -> list[Float[Array, "_shape block lag _rank"]]:
        """The roots without their zero columns, which halves the work of the evidence."""
        if self.rank <= LOW_RANK or not self.plain:
            return [self.roots[..., : self.rank]]
        return [self.roots[: self.plain, ..., :LOW_RANK], self.roots[self.plain :, ..., : self.rank]]

    def log_density(self, log_energy: Float[Array, "shape gain"]) -> Float[Array, "shape gain"]:
        z = (log_energy - 2 * jnp.log(self.size)) / self.spread
        return jax.scipy.stats.logistic.logpdf(z) - jnp.log(self.spread)


def reweighted(prior: LinkPrior, log_weights: Float[Leaf, "_link shape"]) -> LinkPrior:
    return replace(prior, log_weights=log_weights)


class ShapeFamily(NamedTuple):
    """A prior, and how its shapes compare with the kernel that is fitted. Either side only needs a place to start."""

    prior: LinkPrior
    logits: Float[Leaf, "shape parameter"]  # where the kernel is most like each shape
    log_energies: Float[Leaf, " shape"]  # log tr K there
    exact: Bool[Leaf, " shape"]  # whether it is that very shape
    terms: Bool[Leaf, "shape term"]  # of its source, that each shape uses


def family_of(kernel: Kernel | None, lags: tuple[int, ...], basis: Basis) -> ShapeFamily:
    """It is a constant, also while a program is traced."""
    if kernel is None:
        return mixed_family(lags)
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return kernel_family(grid(kernel, max(lags)), lags, basis)


@lru_cache(maxsize=8)
def mixed_family(lags: tuple[int, ...]) -> ShapeFamily:
    """The default: shapes of several kinds, for blocks with these numbers of lags and a fit with the TC kernel."""
    roots = _roots(lambda count: np.array([shape.covariance(count) for shape in SHAPES]), lags, tc.basis)
    roots[: len(PLAIN_SHAPES), ..., LOW_RANK:] = 0
    weights = np.array([shape.weight for shape in SHAPES])
    logits = logit([max(shape.beta, 0.3 * bool(shape.delay)) for shape in SHAPES])
    exact = np.array([shape.kernel is decaying and not shape.delay for shape in SHAPES])
    prior = link_prior(roots, weights / weights.sum(), len(PLAIN_SHAPES), max(lags))
    # A long TC response has the energy β / (1 − β).
    return ShapeFamily(prior, logits[:, None], logits, exact, np.ones((len(SHAPES), 1), bool))


def kernel_family(grid: Grid, lags: tuple[int, ...], basis: Basis) -> ShapeFamily:
    """The shapes of one kernel, equally likely."""
    count = len(grid.logits)
    prior = link_prior(_roots(grid.covariances, lags, basis), np.full(count, 1 / count), plain=0, rank=max(lags))
    return ShapeFamily(
        prior, grid.logits, grid.log_energies(max(lags)), np.ones(count, bool), np.ones((count, 1), bool)
    )


def link_prior(
    roots: Float[np.ndarray, "shape block lag lag"], weights: Float[np.ndarray, " shape"], plain: int, rank: int
) -> LinkPrior:
    precision = np.linalg.inv(np.tensordot(weights, roots @ roots.mT, 1) + _RIDGE * np.eye(roots.shape[-1]))
    return LinkPrior(roots, np.log(weights)[None], precision, np.linalg.slogdet(precision).logabsdet, plain, rank)


def _roots(
    covariances: Callable[[int], np.ndarray], lags: tuple[int, ...], basis: Basis
) -> Float[np.ndarray, "shape block lag lag"]:
    """The columns go from the largest variance to the smallest."""
    blocks = []
    for count in lags:
        variances, axes = np.linalg.eigh(covariances(count))
        roots = np.linalg.solve(basis(count), (axes * np.sqrt(np.maximum(variances, 0))[:, None])[..., ::-1])
        blocks.append(np.pad(roots, [(0, 0), *[(0, max(lags) - count)] * 2]))
    return np.stack(blocks, axis=1)
