"""Search again without each link that has a substitute: several sources together may do its work."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._numerics.loops import blank_like, choose, ranks
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.search import Odds, SearchResult, search
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Regression

_SUBSTITUTE = 0.1  # a link is challenged if another source alone would earn this share of its log odds
_BUDGET = 30  # challenges × links; where a node has many, only the weakest are challenged
_BETTER = 0.1  # nats by which another end must beat the present one


class _Progress(NamedTuple):
    best: SearchResult
    log_odds: Float[Array, " link"]  # those of the best, as far as the challenges bear them out
    waiting: Bool[Array, " link"]  # for their challenge
    start: Links  # of the next search
    free: Bool[Array, ""]  # whether that one may use every link
    begun: Bool[Array, ""]


def challenged_search(
    regression: Regression,
    prior: LinkPrior,
    before: Odds,
    start: Links,
    approximate: Bool[Leaf, ""],
    challenges: Bool[Leaf, ""],
) -> SearchResult:
    """`search`, and then its `challenges` if they are wanted. One loop serves all, so the search is compiled once.

    A challenge with a better end is searched on freely, and takes over. A worse one limits how sure we can be of the
    links in which the two differ.
    """

    @jax.jit
    def searched(start: Links, without: Bool[Array, " link"]) -> SearchResult:
        odds = before._replace(links=jnp.where(without, -jnp.inf, before.links))
        rest = start._replace(active=start.active & ~without)
        return search(regression, prior, odds, rest, approximate | without.any())

    def advance(now: _Progress) -> _Progress:
        weakest = now.waiting & ~now.free & (ranks(jnp.where(now.waiting, now.best.log_odds, jnp.inf)) == 0)
        other, kept = searched(now.start, weakest), now.best.links.active
        better = ~now.begun | (other.score > now.best.score + _BETTER)

        lead, there = jnp.where(now.free, jnp.inf, jnp.maximum(now.best.score - other.score, 0)), other.links.active
        limited = jnp.clip(
            now.log_odds, jnp.where(there & ~kept, -lead, -jnp.inf), jnp.where(kept & ~there, lead, jnp.inf)
        )
        best, log_odds, waiting = choose(
            now.free & better,
            (other, other.log_odds, challenges & _contested(other, before.required)),
            (now.best, limited, now.waiting & ~weakest),
        )
        free = better & ~now.free
        return _Progress(best, log_odds, waiting, choose(free, other.links, best.links), free, jnp.array(True))

    none = jnp.zeros(len(before.links), bool)
    blank = blank_like(searched, start, none)
    first = _Progress(blank, blank.log_odds, none, start, jnp.array(True), jnp.array(False))
    end = lax.while_loop(lambda now: now.free | now.waiting.any(), advance, first)
    return replace(end.best, log_odds=end.log_odds)


def _contested(found: SearchResult, required: Bool[Array, " link"]) -> Bool[Array, " link"]:
    kept, log_odds = found.links.active, found.log_odds
    contested = kept & ~required & (log_odds > 0) & (found.alternative > _SUBSTITUTE * log_odds)
    return contested & (ranks(jnp.where(contested, log_odds, jnp.inf)) <= _BUDGET // (1 + kept.sum()))
