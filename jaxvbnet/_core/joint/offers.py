"""What further links would add to a fitted structure."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxvbnet._core.joint import whittle
from jaxvbnet._core.joint.derivatives import gradient, information, with_parameters
from jaxvbnet._core.joint.whittle import JointModel, Pairs
from jaxvbnet._core.linalg import cholesky, inverse_transposed
from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._types import Leaf


class Offers(NamedTuple):
    """The quadratic model of the likelihood in further links, with the fitted parameters free to adapt."""

    gradient: Float[Leaf, "candidate lag"]
    information: Float[Leaf, "candidate lag lag"]
    coupling: Float[Leaf, "candidate lag parameter"]  # how far each fitted parameter gives way
    covariance_root: Float[Leaf, "parameter parameter"]  # of the fitted parameters


class Screened(NamedTuple):
    scores: Float[Leaf, " candidate"]


def offers(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs) -> Offers:
    at, lags = whittle.local(spectra, model, white), model.roots.shape[1]
    root = inverse_transposed(cholesky(information(spectra, model, at) + jnp.eye(len(white))))
    shared = with_parameters(spectra, model, at, candidates) @ root
    left_over = (gradient(spectra, model, at) - white) @ root  # a fit stops a little short of the optimum
    return Offers(
        whittle.link_gradient(spectra, at, candidates, lags) - shared @ left_over,
        whittle.own_information(spectra, at, candidates, lags) - shared @ shared.mT,
        shared @ root.T,
        root,
    )


def screened(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs) -> Screened:
    """The score statistic of each candidate's best single lag, with the fitted parameters held still."""
    at, lags = whittle.local(spectra, model, white), model.roots.shape[1]
    curvature = jnp.diagonal(whittle.own_information(spectra, at, candidates, lags), axis1=1, axis2=2)
    return Screened(jnp.max(whittle.link_gradient(spectra, at, candidates, lags) ** 2 / (curvature + 1), axis=1))
