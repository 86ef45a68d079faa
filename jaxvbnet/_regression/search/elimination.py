"""What a structure leaves unexplained, by a Cholesky factorisation that is kept from one structure to the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._numerics.linalg import cholesky, half_log_det, solve_lower
from jaxvbnet._numerics.loops import batch_max, entry, with_entry
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Regression

Columns = Float[Array, "block row lag"]  # those of one link; the rows are all links' lags


class Links(NamedTuple):
    """A set of links, each with one of the prior's shapes and a gain. A tuple is far quicker to make than a module."""

    active: Bool[Leaf, "*node link"]
    shape: Int[Leaf, "*node link"]
    log_gain: Float[Leaf, "*node link"]


class SchurComplement(NamedTuple):
    """Inner products under `C⁻¹`, where `C` is the covariance of `Y` under a structure."""

    gram: Float[Array, "*link block lag lag"]  # S
    cross: Float[Array, "*link block lag"]  # z
    sum_of_squares: Float[Array, "*stage"]  # r
    half_log_det: Float[Array, "*stage"]  # ½ log |C|


class Factor(NamedTuple):
    """With a place for each link."""

    columns: Float[Array, "*place block row lag"]
    target: Float[Array, "*place block lag"]  # the row for Y
    whitening: Float[Array, "*place block lag lag"]  # what turned a link's reduced inner products into those


class Elimination(NamedTuple):
    """One link after another, so that the work follows their number."""

    links: Links
    order: Int[Array, " place"]  # the active links come first
    factor: Factor
    stages: SchurComplement  # after no link, after the first, and so on

    @property
    def schur(self) -> SchurComplement:
        return entry(self.stages, self.links.active.sum())


def of_nothing(regression: Regression, like: Links) -> Elimination:
    links, blocks, lags = regression.cross.shape
    diagonal = regression.gram[:, np.arange(links), :, np.arange(links), :]
    whole = SchurComplement(
        diagonal, regression.cross, regression.sum_of_squares, jnp.zeros_like(regression.sum_of_squares)
    )
    return Elimination(
        like._replace(active=jnp.zeros(links, bool)),
        jnp.arange(links),
        Factor(jnp.zeros((links, blocks, links * lags, lags)), jnp.zeros(diagonal.shape[:3]), jnp.zeros_like(diagonal)),
        jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (links + 1, *leaf.shape)), whole),
    )


def moved(
    regression: Regression, prior: LinkPrior, before: Elimination, present: Links, lasting: Int[Array, " link"]
) -> Elimination:
    """Redo `before` from the first link that has changed or left. The most `lasting` of the others go first."""
    (links, blocks, lags), old, places = regression.cross.shape, before.links, jnp.argsort(before.order)
    same = present.active & (present.shape == old.shape) & (present.log_gain == old.log_gain)
    sound = jnp.where(old.active & ~same, places, old.active.sum()).min()
    behind_them = jnp.where(present.active, links + lasting.max() - lasting, jnp.inf)
    order = jnp.argsort(jnp.where(places < sound, places, behind_them))

    def eliminate(place: Int[Array, ""], carry: tuple[Factor, SchurComplement]) -> tuple[Factor, SchurComplement]:
        factor, stages = carry
        link, rest = entry(order, place), entry(stages, place)

        def reduced(other: Int[Array, ""], columns: Columns) -> Columns:
            earlier = entry(factor.columns, other)
            return columns - earlier @ lax.dynamic_slice_in_dim(earlier, link * lags, lags, axis=1).mT

        size = entry(present.active, link) * jnp.exp(entry(present.log_gain, link) / 2)
        root = size * entry(prior.roots, entry(present.shape, link))
        lower = jax.vmap(cholesky)(root.mT @ entry(rest.gram, link) @ root + jnp.eye(lags)[None])
        whitening = jax.vmap(solve_lower)(lower, root.mT)
        columns = lax.fori_loop(0, place, reduced, gram_columns(regression, link)) @ whitening.mT
        target = jnp.einsum("ect,et->ec", whitening, entry(rest.cross, link))
        by_link = columns.reshape(blocks, links, lags, lags).swapaxes(0, 1)
        rest = SchurComplement(
            rest.gram - by_link @ by_link.mT,
            rest.cross - jnp.einsum("ietc,ec->iet", by_link, target),
            rest.sum_of_squares - jnp.sum(target**2),
            rest.half_log_det - half_log_det(lower),
        )
        return with_entry(factor, Factor(columns, target, whitening), place), with_entry(stages, rest, place + 1)

    # Under `vmap`, all nodes take the same steps. A sound link comes out as before, and an absent one changes nothing.
    first, end = -batch_max(-sound), batch_max(present.active.sum())
    return Elimination(present, order, *lax.fori_loop(first, end, eliminate, (before.factor, before.stages)))


def gram_columns(regression: Regression, link: Int[Array, ""]) -> Columns:
    return lax.collapse(entry(regression.gram, link, axis=3), 1, 3)
