"""What further links would add to a fitted structure."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.ops import segment_sum
from jaxtyping import Array, Float

from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._joint.likelihood import derivatives, whittle
from jaxvbnet._joint.likelihood.derivatives import gradient, information, with_parameters
from jaxvbnet._joint.likelihood.whittle import Fourier, JointModel, Pairs
from jaxvbnet._numerics.linalg import inverse_factor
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
    swaps: Float[Leaf, "link state"]  # of a link from each state in place of a fitted one, less the score of that one


def expansion(
    spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs
) -> Expansion:
    fourier, lags = Fourier.of(spectra, model), model.roots.shape[1]
    at = whittle.local(spectra, model, fourier, white)
    products = derivatives.products(spectra, at)
    return Expansion(
        gradient(spectra, model, fourier, at) - white,
        information(spectra, model, fourier, products) + jnp.eye(len(white)),
        derivatives.link_gradient(spectra, fourier, at, candidates),
        derivatives.own_information(spectra, products, candidates, lags),
        with_parameters(spectra, model, fourier, products, candidates, fourier.lags[None]),
    )


def screened(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs) -> Screened:
    """The score statistics of each candidate's best single lag, with only its target's responses free to adapt.

    If they were held still, a link would have no score beside a false one from a source that is much like its own.
    All columns of the model's roots must be free.
    """
    fourier, (targets, sources), (links, lags, rank) = Fourier.of(spectra, model), model.links, model.roots.shape
    at = whittle.local(spectra, model, fourier, white)
    products = derivatives.products(spectra, at)
    coupling = jnp.einsum(
        "lskj,ljr->lrsk", derivatives.alternative_information(spectra, products, model.links, lags), model.roots
    )
    among = jnp.einsum("lrmk,mkq->lrmq", coupling[:, :, sources], model.roots)
    among *= (targets[:, None] == targets[None])[:, None, :, None]
    root = inverse_factor(among.reshape(links * rank, -1) + jnp.eye(links * rank))
    covariance = (root @ root.T).reshape(among.shape)
    yielding, states = jnp.tensordot(covariance, coupling), len(at.places)

    def by_target(products: Float[Array, "link rank state lag"]) -> Float[Array, "state state lag"]:
        return segment_sum(products.sum(axis=1), targets, states)

    every = Pairs(*np.indices((states, states)).reshape(2, -1))
    left_over = (gradient(spectra, model, fourier, at) - white)[: links * rank].reshape(links, rank)
    slopes = derivatives.link_gradient(spectra, fourier, at, every).reshape(states, states, lags)
    slopes -= by_target(yielding * left_over[:, :, None, None])
    curvature = jnp.diagonal(derivatives.own_information(spectra, products, every, lags), axis1=1, axis2=2)
    curvature = jnp.abs(curvature.reshape(slopes.shape) - by_target(yielding * coupling)) + 1

    # Holding a link at zero frees what it explained.
    diagonal = covariance[np.arange(links), :, np.arange(links)]
    whitening = jax.vmap(inverse_factor)(diagonal).mT
    z = jnp.einsum(
        "lqr,lr->lq", whitening, white[: links * rank].reshape(links, rank) + jnp.tensordot(covariance, left_over)
    )
    freed = jnp.einsum("lqr,lrsk->lqsk", whitening, yielding)
    instead = (slopes[targets] + jnp.einsum("lq,lqsk->lsk", z, freed)) ** 2 / (
        curvature[targets] + jnp.sum(freed**2, axis=1)
    )
    swaps = instead.max(axis=2) - jnp.sum(z**2, axis=1)[:, None]
    return Screened(jnp.max(slopes**2 / curvature, axis=2)[*candidates], swaps)
