"""What further links would add to a fitted structure."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxvbnet._core.joint import whittle
from jaxvbnet._core.joint.derivatives import gradient, information, with_parameters
from jaxvbnet._core.joint.whittle import JointModel, Pairs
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
    """The score statistic of each candidate's best single lag, with the fitted parameters held still."""
    at, lags = whittle.local(spectra, model, white), model.roots.shape[1]
    curvature = jnp.diagonal(whittle.own_information(spectra, at, candidates, lags), axis1=1, axis2=2)
    return Screened(jnp.max(whittle.link_gradient(spectra, at, candidates, lags) ** 2 / (curvature + 1), axis=1))
