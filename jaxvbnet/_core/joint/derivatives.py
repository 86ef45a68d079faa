"""The likelihood's gradient and Fisher information in a structure's own parameters."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._core.joint import whittle
from jaxvbnet._core.joint.whittle import JointModel, Local, Pairs, Products
from jaxvbnet._data.spectra import BandSpectra


def gradient(spectra: BandSpectra, model: JointModel, at: Local) -> Float[Array, " parameter"]:
    by_lag = whittle.link_gradient(spectra, at, model.links, model.roots.shape[1])
    return jnp.append(jnp.einsum("lk,lkr->lr", by_lag, model.roots), whittle.variance_gradient(spectra, at))


def information(spectra: BandSpectra, model: JointModel, at: Products) -> Float[Array, "parameter parameter"]:
    of_links = lax.collapse(model.roots.mT @ with_parameters(spectra, model, at, model.links), 0, 2)
    beside = of_links[:, len(of_links) :].T
    return jnp.concatenate([of_links, jnp.concatenate([beside, whittle.variance_information(spectra, at)], axis=1)])


def with_parameters(
    spectra: BandSpectra, model: JointModel, at: Products, links: Pairs
) -> Float[Array, "link lag parameter"]:
    """The information between each lag of `links` and the model's parameters."""
    with_links = lax.collapse(whittle.link_information(spectra, at, links, model), 2)
    return jnp.concatenate([with_links, whittle.mixed_information(spectra, at, links, model.roots.shape[1]).mT], axis=2)
