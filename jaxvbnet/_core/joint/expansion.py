"""What further links would add to a fitted structure."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.ops import segment_sum
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxvbnet._core.joint import whittle
from jaxvbnet._core.joint.derivatives import gradient, information, with_parameters
from jaxvbnet._core.joint.whittle import JointModel, Pairs
from jaxvbnet._core.linalg import cholesky
from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._types import Leaf


class Expansion(NamedTuple):
    """The log posterior to second order, in the fitted parameters and in each lag of further links."""

    slopes: Float[Leaf, " parameter"]
    precision: Float[Leaf, "parameter parameter"]
    gradient: Float[Leaf, "candidate lag"]
    information: Float[Leaf, "candidate lag lag"]
    coupling: Float[Leaf, "candidate lag parameter"]


class Screened(NamedTuple):
    scores: Float[Leaf, " candidate"]


def expansion(
    spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs
) -> Expansion:
    at, lags = whittle.local(spectra, model, white), model.roots.shape[1]
    return Expansion(
        gradient(spectra, model, at) - white,
        information(spectra, model, at) + jnp.eye(len(white)),
        whittle.link_gradient(spectra, at, candidates, lags),
        whittle.own_information(spectra, at, candidates, lags),
        with_parameters(spectra, model, at, candidates),
    )


def screened(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs) -> Screened:
    """The score statistic of each candidate's best single lag, with only its target's responses free to adapt.

    If they were held still, a link would have no score beside a false one from a source that is much like its own.
    """
    at, (targets, sources), (links, lags, rank) = whittle.local(spectra, model, white), model.links, model.roots.shape
    coupling = jnp.einsum("lskj,ljr->lrsk", whittle.rival_information(spectra, at, model.links, lags), model.roots)
    among = jnp.einsum("lrmk,mkq->lrmq", coupling[:, :, sources], model.roots)
    among *= (targets[:, None] == targets[None])[:, None, :, None]
    factor = cholesky(among.reshape(links * rank, -1) + jnp.eye(links * rank))
    shared = solve_triangular(factor, coupling.reshape(links * rank, -1), lower=True).reshape(coupling.shape)
    slopes = solve_triangular(factor, (gradient(spectra, model, at) - white)[: links * rank], lower=True)

    def by_target(products: Float[Array, "link rank state lag"]) -> Float[Array, "candidate lag"]:
        return segment_sum(products.sum(axis=1), targets, at.vv.shape[1])[*candidates]

    slope = whittle.link_gradient(spectra, at, candidates, lags) - by_target(shared * slopes.reshape(-1, rank, 1, 1))
    curvature = jnp.diagonal(whittle.own_information(spectra, at, candidates, lags), axis1=1, axis2=2)
    return Screened(jnp.max(slope**2 / (jnp.abs(curvature - by_target(shared**2)) + 1), axis=1))
