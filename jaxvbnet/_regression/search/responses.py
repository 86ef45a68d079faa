"""The responses of a structure at its links' shapes and gains, and how far back they reach."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._numerics.loops import batch_max, entry, with_entry
from jaxvbnet._regression.search.elimination import Links, gram_columns, moved, of_nothing
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Regression


class Basis(NamedTuple):
    """The fitter's: a response is `to_lags @ v`, and `v` is `from_lags @ response`."""

    to_lags: Float[Leaf, "lag lag"]
    from_lags: Float[Leaf, "lag lag"]


class Responses(NamedTuple):
    mean: Float[Leaf, "column block lag"]
    sum_of_squares: Float[Leaf, ""]  # that they leave
    beyond: Float[Leaf, " lag"]  # the sum of squares of the prediction without its first lags: none, one, and so on


def responses_of(regression: Regression, prior: LinkPrior, basis: Basis, present: Links) -> Responses:
    """By back substitution, from the link that was eliminated last."""
    links, blocks, width = regression.cross.shape
    whole = moved(regression, prior, of_nothing(regression, present), present, jnp.zeros(links, int))
    kept, lag = batch_max(present.active.sum()), jnp.arange(len(basis.to_lags))

    def substitute(done: Int[Array, ""], carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Row `m` of the tails has the responses beyond lag `m`, in the basis. So row 0 has them whole."""
        mean, tails, variance = carry
        link, (columns, target, whitening) = entry((whole.order, whole.factor), kept - 1 - done)
        rest = target - jnp.einsum("ejc,ej->ec", columns, tails[:, 0])
        response = jnp.einsum("ect,ec->et", whitening, rest).reshape(blocks, -1, len(lag)) @ basis.to_lags.T
        beyond = response[:, None] * (lag[None] >= lag[:, None])[None, :, None]
        own_tails = (beyond @ basis.from_lags.T).reshape(blocks, -1, width)
        more = lax.dynamic_update_slice_in_dim(tails, own_tails, link * width, 2, allow_negative_indices=False)
        variance += jnp.sum((own_tails @ gram_columns(regression, link).mT) * (tails + more), axis=(0, 2))
        return with_entry(mean, response.swapaxes(0, 1), link), more, variance

    mean, tails = jnp.zeros((links, width // len(lag), blocks, len(lag))), jnp.zeros((blocks, len(lag), links * width))
    mean, _, variance = lax.fori_loop(0, kept, substitute, (mean, tails, jnp.zeros(len(lag))))
    return Responses(lax.collapse(mean, 0, 2), whole.schur.sum_of_squares, variance)
