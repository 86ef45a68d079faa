"""With few rows, adding one link at a time can get stuck. Backward selection then offers the search another start."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxvbnet._model.link_prior import ShapeFamily
from jaxvbnet._numerics.loops import choose, ranks
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.search import Odds, SearchResult
from jaxvbnet._types import Leaf
from jaxvbnet._variational.backward import select
from jaxvbnet._variational.fitter import Fitter, Structure
from jaxvbnet._variational.regression import Regression

_AMPLE_ROWS, _MOST_LINKS = 100, 32
_COEFFICIENTS = 100  # that the selection starts from
_ROUGH_TOLERANCE = 0.1  # nats


class SecondStart(NamedTuple):
    links: Links
    differs: Bool[Array, ""]  # from where the first search ended
    iterations: Int[Array, ""]


def needs_second_start(rows: Leaf, blocks: int, links: int) -> Leaf:
    return (rows < _AMPLE_ROWS * blocks) & (links <= _MOST_LINKS)


def second_start(
    fitter: Fitter, family: ShapeFamily, regression: Regression, odds: Odds, found: SearchResult
) -> SecondStart:
    """Selected from the links that a search kept, and as many of the next best as a quick fit has room for."""
    kept = found.links.active
    room = jnp.maximum(kept.sum() + 1, _COEFFICIENTS // regression.cross.shape[2])
    best = (ranks(-jnp.where(kept, jnp.inf, found.log_odds)) < room) & (found.log_odds > -jnp.inf)
    rough = dataclasses.replace(fitter, tolerance=jnp.maximum(fitter.tolerance, _ROUGH_TOLERANCE))
    path = select(regression, rough, as_structure(found.links._replace(active=best), family), odds.required)
    chosen = path.best.structure
    return SecondStart(_as_links(chosen, family), jnp.any(chosen.active != kept), path.iterations.sum())


def better(found: SearchResult, other: SearchResult, searched: Bool[Array, ""]) -> SearchResult:
    return choose(searched & (other.score > found.score), other, found)


def as_structure(links: Links, family: ShapeFamily) -> Structure:
    """With a link for each term."""
    active, terms = family.terms[links.shape] & links.active[:, None], family.terms.shape[1]
    log_scale, logits = family.log_energies[links.shape] - links.log_gain, family.logits[links.shape]
    return Structure(active.ravel(), log_scale.repeat(terms), logits.repeat(terms, axis=0))


def _as_links(structure: Structure, family: ShapeFamily) -> Links:
    distance = jnp.abs(jax.nn.sigmoid(structure.logits)[:, None] - jax.nn.sigmoid(family.logits)[None]).sum(axis=2)
    shape = jnp.where(family.exact[None], distance, jnp.inf).argmin(axis=1)
    return Links(structure.active, shape, family.log_energies[shape] - structure.log_scale)
