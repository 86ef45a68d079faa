"""What a structure leaves unexplained, by a Cholesky factorisation that is kept from one structure to the next."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._numerics.linalg import cholesky, entry, one_by_one, with_entry
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Regression

Rows = Float[Array, "block lag column"]  # of the factor; the columns are all links' lags, and then Y


class Links(NamedTuple):
    """A set of links, each with one of the prior's shapes and a gain. A tuple is far quicker to make than a module."""

    active: Bool[Leaf, " link"]
    shape: Int[Leaf, " link"]
    log_gain: Float[Leaf, " link"]


class SchurComplement(NamedTuple):
    """Inner products under `C⁻¹`, where `C` is the covariance of `Y` under a structure."""

    gram: Float[Array, "*stage link block lag lag"]  # S
    cross: Float[Array, "*stage link block lag"]  # z
    sum_of_squares: Float[Array, "*stage"]  # r
    half_log_det: Float[Array, "*stage"]  # ½ log |C|


class Elimination(NamedTuple):
    """One link after another, so that the work follows their number."""

    links: Links
    place: Int[Array, " link"]  # in that order
    rows: Float[Array, "place block lag column"]
    whitening: Float[Array, "place block lag lag"]  # what turned a link's reduced inner products into its rows
    stages: SchurComplement  # after no link, after the first, and so on

    @property
    def schur(self) -> SchurComplement:
        return _stage(self.stages, self.links.active.sum())


def of_nothing(regression: Regression, like: Links) -> Elimination:
    links, blocks, lags = regression.cross.shape
    own = regression.gram[:, np.arange(links), :, np.arange(links), :]
    whole = SchurComplement(own, regression.cross, regression.sum_of_squares, jnp.zeros_like(regression.sum_of_squares))
    return Elimination(
        like._replace(active=jnp.zeros(links, bool)),
        jnp.arange(links),
        jnp.zeros((links, blocks, lags, links * lags + 1)),
        jnp.zeros((links, blocks, lags, lags)),
        jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (links + 1, *leaf.shape)), whole),
    )


def moved(
    regression: Regression, prior: LinkPrior, before: Elimination, present: Links, lasting: Int[Array, " link"]
) -> Elimination:
    """Redo `before` from the first link that has changed or left. The most `lasting` of the others go first."""
    links, blocks, lags = regression.cross.shape
    old = before.links
    same = present.active & (present.shape == old.shape) & (present.log_gain == old.log_gain)
    sound = jnp.where(old.active & ~same, before.place, old.active.sum()).min()
    behind_them = jnp.where(present.active, links + lasting.max() - lasting, jnp.inf)
    order = jnp.argsort(jnp.where(before.place < sound, before.place, behind_them))
    gram, cross = regression.gram.reshape(blocks, links, lags, -1), regression.cross.swapaxes(0, 1)

    Carry = tuple[Array, Array, SchurComplement]

    def eliminate(place: Int[Array, ""], carry: Carry) -> Carry:
        (earlier, whitenings, stages), link = carry, entry(order, place)

        def own_columns(rows: Rows) -> Float[Array, "block lag lag"]:
            return lax.dynamic_slice_in_dim(rows, link * lags, lags, axis=2)

        def reduced(other: Int[Array, ""], rows: Rows) -> Rows:
            return rows - own_columns(entry(earlier, other)).mT @ entry(earlier, other)

        rows = lax.fori_loop(0, place, reduced, jnp.concatenate([gram[:, link], cross[:, link, :, None]], axis=2))
        root = jnp.exp(entry(present.log_gain, link) / 2) * entry(prior.roots, entry(present.shape, link))
        factor = one_by_one(cholesky, root.mT @ own_columns(rows) @ root + jnp.eye(lags)[None])
        whitening = one_by_one(partial(lax.linalg.triangular_solve, left_side=True, lower=True), factor, root.mT)
        rows = whitening @ rows
        sources, target, rest = rows[..., :-1].reshape(blocks, lags, links, lags), rows[..., -1], _stage(stages, place)
        rest = SchurComplement(
            rest.gram - jnp.einsum("ecit,ecis->iets", sources, sources),
            rest.cross - jnp.einsum("ecit,ec->iet", sources, target),
            rest.sum_of_squares - jnp.sum(target**2),
            rest.half_log_det + jnp.sum(jnp.log(jnp.diagonal(factor, axis1=1, axis2=2))),
        )
        stages = jax.tree.map(partial(with_entry, index=place + 1), stages, rest)
        return with_entry(earlier, rows, place), with_entry(whitenings, whitening, place), stages

    factor = lax.fori_loop(sound, present.active.sum(), eliminate, (before.rows, before.whitening, before.stages))
    return Elimination(present, jnp.argsort(order), *factor)


def _stage(stages: SchurComplement, count: Int[Array, ""]) -> SchurComplement:
    return jax.tree.map(partial(entry, index=count), stages)
