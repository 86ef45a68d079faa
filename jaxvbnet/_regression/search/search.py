"""The link search: add, drop and swap links until none of these makes the structure more probable.

All three are one move. Empty a *slot*, score every link against the rest, and give the slot to the best
of them, or to nobody. Each kept link has a slot; one more slot is vacant, and filling it adds a link.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._model.link_prior import LinkPrior, reweighted
from jaxvbnet._numerics.loops import batch_max, choose, ranks
from jaxvbnet._regression.search.elimination import Elimination, Links, moved, of_nothing
from jaxvbnet._regression.search.evidence import Evidence, link_evidence
from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational.regression import Regression

_RETUNED = 0.5  # nats; a link that improves by more when it is retuned makes the other slots' scores stale
_INERTIA = 0.01  # the advantage of a slot's incumbent grows by this much each visit, which ends any cycle
_NEARLY_ALL = 1 - 1e-6


class Odds(NamedTuple):
    """The prior on a node's structures and shapes, in logarithms. Odds of −∞ forbid a link, and +∞ require it."""

    links: Float[Leaf, "*node link"]
    from_node: Bool[Leaf, "*node link"]  # neither an input nor the node's own past
    further_parent: Float[Leaf, "*node slot"]  # added for a link `from_node`, by the number of those already kept
    shapes: Float[Leaf, "*node link shape"]  # the weights of each link's shapes

    @property
    def required(self) -> Bool[Leaf, "*node link"]:
        return self.links == jnp.inf

    def parents(self, active: Bool[Leaf, " link"]) -> Int[Leaf, ""]:
        return (active & self.from_node & ~self.required).sum()

    def of_joining(self, present: Links) -> Float[Array, " link"]:
        """The log odds that each link joins these. A required one counts as even."""
        odds = (
            jnp.where(self.required, 0, self.links) + self.from_node * self.further_parent[self.parents(present.active)]
        )
        return jnp.where(present.active, -jnp.inf, odds)


class SearchResult(eqx.Module):
    links: Links
    log_odds: Float[Leaf, "*node link"]
    score: Float[Leaf, "*node"]  # the structure's log posterior probability, up to a constant
    converged: Bool[Leaf, "*node"]
    alternative: Float[Leaf, "*node link"]  # the log odds of the best substitute for each kept link


class _Progress(eqx.Module):
    """Slot `i` belongs to link `i`, and the last slot is the vacant one."""

    links: Links
    odds: Float[Array, "slot link"]  # log odds of each link against nobody, at the slot's last visit
    penalty: Float[Array, " slot"]  # log prior odds of the incumbent, and its price for a free shape and gain
    visited: Int[Array, " slot"]
    changed: Int[Array, ""]
    visits: Int[Array, ""]
    log_likelihood: Scalar

    @property
    def staleness(self) -> Int[Array, " slot"]:
        """How long before the last change each slot was visited."""
        return jnp.where(jnp.append(self.links.active, True), self.changed - self.visited, -self.visits - 1)


def search(
    regression: Regression,
    prior: LinkPrior,
    before: Odds,
    start: Links,
    approximate: Bool[Leaf, ""] = False,
    visits_a_slot: Int[Leaf, ""] = 50,
) -> SearchResult:
    """Search from `start`, which must hold the required links. An `approximate` search may underrate substitutes."""
    links, prior = len(before.links), reweighted(prior, before.shapes)

    def is_open(now: _Progress) -> Bool[Array, ""]:
        return (now.staleness.max() > 0) & (now.visits < visits_a_slot * (links + 1))

    def advance(carry: tuple[_Progress, Elimination]) -> tuple[_Progress, Elimination]:
        now, others = carry
        slot = jnp.argmax(now.staleness)
        incumbent = jnp.arange(links) == slot
        rest = now.links._replace(active=now.links.active & ~incumbent)
        others = moved(regression, prior, others, rest, lasting=now.visited[:-1])
        evidence = link_evidence(regression, prior, others.schur, before.of_joining(rest), incumbent, approximate)
        return choose(is_open(now), _visit(now, before, slot, rest, evidence), now), others

    # The first round goes by the data, weakest link first, so that the order of the columns does not matter.
    first_round = ranks(jnp.append(jnp.sum(regression.cross**2, (1, 2)), jnp.inf))
    zero, table = jnp.array(0), jnp.zeros((links + 1, links))
    unvisited = _Progress(start, table, table[:, 0], first_round - links - 1, zero, zero, table[0, 0] + jnp.inf)
    # Under `vmap`, the loop goes on for all nodes while any is open. Otherwise it would copy their factors each time.
    end, _ = lax.while_loop(
        lambda carry: batch_max(is_open(carry[0])), advance, (unvisited, of_nothing(regression, start))
    )
    return _result(end, before)


def _visit(now: _Progress, before: Odds, slot: Int[Array, ""], rest: Links, evidence: Evidence) -> _Progress:
    slots, visits, factors = jnp.arange(len(now.visited)), now.visits + 1, evidence.factors
    prior_odds = before.of_joining(rest)
    odds = jnp.where(prior_odds > -jnp.inf, factors.log_factor + prior_odds, -jnp.inf)
    odds = jnp.where(evidence.exact, odds, jnp.minimum(odds, jnp.where(evidence.exact, odds, -jnp.inf).max() - 1))

    advantage = jnp.where(jnp.any((slots[:-1] == slot) & before.required), jnp.inf, _INERTIA * visits)
    winner = jnp.argmax(jnp.append(odds, 0) + jnp.where(slots == slot, advantage, 0))
    won, chosen = slots == winner, slots[:-1] == winner
    alone = jnp.where(chosen, factors.log_factor + jnp.where(before.required, 0, before.links), 0).sum()
    at_mode = jnp.where(chosen, factors.log_factor_at_mode, 0).sum()
    fit = evidence.log_likelihood + at_mode
    changed = (winner != slot) | (fit > now.log_likelihood + _RETUNED + _INERTIA * visits)
    return _Progress(
        joined(rest, chosen, evidence),
        jnp.where(won[:, None], odds[None], now.odds),
        jnp.where(won, alone - at_mode, now.penalty),
        jnp.where(won, visits, now.visited),
        jnp.where(changed, visits, now.changed),
        visits,
        fit,
    )


def joined(rest: Links, chosen: Bool[Array, " link"], evidence: Evidence) -> Links:
    """With the chosen link, at its most probable shape and gain."""
    return choose(chosen, Links(chosen, evidence.factors.shape, evidence.factors.log_gain), rest)


def _result(end: _Progress, before: Odds) -> SearchResult:
    kept, parents, further = end.links.active, before.parents(end.links.active), before.further_parent
    score = end.log_likelihood + jnp.where(kept, end.penalty[:-1], 0).sum()
    score += jnp.where(jnp.arange(len(further)) < parents, further, 0).sum()
    crowding = jnp.diff(further, append=further[-1:])[parents]
    log_odds = jnp.where(
        before.required, jnp.inf, _marginal_log_odds(end.odds, kept, kept & ~before.required, crowding)
    )
    alternative = jnp.where(jnp.eye(len(kept), dtype=bool), -jnp.inf, end.odds[:-1]).max(axis=1)
    return SearchResult(end.links, log_odds, score, end.staleness.max() <= 0, alternative)


def _marginal_log_odds(
    odds: Float[Array, "slot link"], kept: Bool[Array, " link"], contested: Bool[Array, " link"], crowding: Scalar
) -> Float[Array, " link"]:
    """Odds over the neighbouring structures: look-alike sources share the credit for one slot.

    A kept link, alone or joined by one more, competes with an empty slot and with every alternative for it. Any
    other link can take a kept link's slot, or the vacant one, after which the others' odds change by `crowding`.
    """
    is_incumbent = jnp.eye(len(kept) + 1, len(kept), dtype=bool)
    totals = jax.nn.softplus(jax.nn.logsumexp(odds, axis=1, keepdims=True))
    against = totals + jnp.log1p(-jnp.minimum(jnp.exp(odds - totals), _NEARLY_ALL))  # nobody, or any other link
    against_incumbent = jax.nn.softplus(jax.nn.logsumexp(jnp.where(is_incumbent, -jnp.inf, odds), axis=1))
    of_incumbent = jnp.where(is_incumbent, odds, 0).sum(1) + totals[-1] - against_incumbent

    joined = jnp.log1p(jnp.exp(crowding) * jnp.expm1(jnp.clip(against[-1], 0, 10)))
    taken = jnp.where(jnp.append(contested, True)[:, None], (odds - against).at[-1].add(joined), -jnp.inf)
    return jnp.where(kept, of_incumbent[:-1], jax.nn.logsumexp(taken, axis=0))
