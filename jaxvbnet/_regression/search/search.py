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

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._numerics.linalg import choose
from jaxvbnet._regression.search import elimination
from jaxvbnet._regression.search.elimination import Elimination, Links
from jaxvbnet._regression.search.evidence import link_evidence, log_likelihood
from jaxvbnet._regression.search.responses import Basis, Responses, responses_of
from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational.regression import Regression

_RETUNED = 0.5  # nats; a link that improves by more when it is retuned makes the other slots' scores stale
_INERTIA = 0.01  # the advantage of a slot's incumbent grows by this much each visit, which ends any cycle
_NEARLY_ALL = 1 - 1e-6


class Odds(NamedTuple):
    """The prior on structures, in log odds. −∞ forbids a link, and +∞ requires it."""

    links: Float[Leaf, " link"]
    from_node: Bool[Leaf, " link"]
    further_parent: Float[Leaf, " slot"]  # added for a link `from_node`, by the number of those already kept


class SearchResult(eqx.Module):
    links: Links
    log_odds: Float[Leaf, " link"]
    score: Float[Leaf, ""]  # the structure's log posterior probability, up to a constant
    converged: Bool[Leaf, ""]
    rival: Float[Leaf, " link"]  # the log odds of the best substitute for each kept link
    responses: Responses  # only if the search was `approximate`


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


_Carry = tuple[_Progress, Elimination, Bool[Array, ""]]  # with all but the last slot eliminated, and whether to go on


def search(
    regression: Regression,
    prior: LinkPrior,
    before: Odds,
    start: Links,
    basis: Basis,
    max_visits: Int[Leaf, ""],
    approximate: Bool[Leaf, ""] = False,
    challenge: Bool[Leaf, ""] = False,
) -> SearchResult:
    """Search from `start`, which must hold the required links.

    An `approximate` search may underrate substitutes. No variational fit follows it, so it gives the responses itself.
    A `challenge` may underrate them too, since only its links and its score count.
    """
    links, from_node = len(before.links), before.from_node
    required = before.links == jnp.inf
    log_prior_odds = jnp.where(required, 0, before.links)
    slots = jnp.arange(links + 1)

    def parents(present: Links) -> Int[Array, ""]:
        return jnp.sum(present.active & from_node & ~required)

    def is_open(now: _Progress) -> Bool[Array, ""]:
        return (now.staleness.max() > 0) & (now.visits < max_visits)

    def advance(carry: _Carry) -> _Carry:
        """One step after the last visit eliminates the whole structure, and scores no link."""
        now, others, _ = carry
        going = is_open(now)
        slot = jnp.where(going, jnp.argmax(now.staleness), links)
        rest = Links(now.links.active & (slots[:-1] != slot), now.links.shape, now.links.log_gain)
        others = elimination.moved(regression, prior, others, rest, lasting=now.visited[:-1])
        after = choose(going, visit(now, slot, others, wanted=going & ~rest.active), now)
        return after, others, is_open(after) | (going & approximate)

    def visit(now: _Progress, slot: Int[Array, ""], others: Elimination, wanted: Bool[Array, " link"]) -> _Progress:
        incumbent, rest, visits = slots[:-1] == slot, others.links, now.visits + 1
        prior_odds = jnp.where(wanted, log_prior_odds + from_node * before.further_parent[parents(rest)], -jnp.inf)
        evidence = link_evidence(regression, prior, others.schur, prior_odds, incumbent, approximate | challenge)
        alone = evidence.log_factor + log_prior_odds
        odds = jnp.where(prior_odds > -jnp.inf, evidence.log_factor + prior_odds, -jnp.inf)
        odds = jnp.where(evidence.exact, odds, jnp.minimum(odds, jnp.where(evidence.exact, odds, -jnp.inf).max() - 1))

        advantage = jnp.where(jnp.any(incumbent & required), jnp.inf, _INERTIA * visits)
        winner = jnp.argmax(jnp.append(odds, 0) + jnp.where(slots == slot, advantage, 0))
        won, chosen = slots == winner, slots[:-1] == winner
        at_mode = jnp.where(chosen, evidence.log_factor_at_mode, 0).sum()
        fit = log_likelihood(regression, others.schur) + at_mode
        changed = (winner != slot) | (fit > now.log_likelihood + _RETUNED + _INERTIA * visits)
        return _Progress(
            Links(
                rest.active | chosen,
                jnp.where(chosen, evidence.shape, rest.shape),
                jnp.where(chosen, evidence.log_gain, rest.log_gain),
            ),
            jnp.where(won[:, None], odds[None], now.odds),
            jnp.where(won, jnp.where(chosen, alone, 0).sum() - at_mode, now.penalty),
            jnp.where(won, visits, now.visited),
            jnp.where(changed, visits, now.changed),
            visits,
            fit,
        )

    # The first round goes by the data, weakest link first, so that the order of the columns does not matter.
    first_round = jnp.argsort(jnp.argsort(jnp.append(jnp.sum(regression.cross**2, (1, 2)), jnp.inf)))
    zero, table = jnp.array(0), jnp.zeros((links + 1, links))
    never, nothing = first_round - links - 1, elimination.of_nothing(regression, start)
    unvisited = _Progress(start, table, table[:, 0], never, zero, zero, table[0, 0] + jnp.inf)
    end, whole, _ = lax.while_loop(lambda carry: carry[2], advance, (unvisited, nothing, jnp.array(True)))
    responses = responses_of(regression, basis, whole, wanted=approximate)

    kept = end.links.active
    score = end.log_likelihood + jnp.where(kept, end.penalty[:-1], 0).sum()
    score += jnp.where(slots < parents(end.links), before.further_parent, 0).sum()
    crowding = jnp.diff(before.further_parent, append=before.further_parent[-1:])[parents(end.links)]
    log_odds = jnp.where(required, jnp.inf, _marginal_log_odds(end.odds, kept, kept & ~required, crowding))
    rival = jnp.where(jnp.eye(links, dtype=bool), -jnp.inf, end.odds[:-1]).max(axis=1)
    return SearchResult(end.links, log_odds, score, end.staleness.max() <= 0, rival, responses)


def _marginal_log_odds(
    odds: Float[Array, "slot link"], kept: Bool[Array, " link"], contested: Bool[Array, " link"], crowding: Scalar
) -> Float[Array, " link"]:
    """Odds over the neighbouring structures: look-alike sources share the credit for one slot.

    A kept link, alone or joined by one more, competes with an empty slot and with every rival for it. Any
    other link can take a kept link's slot, or the vacant one, after which the others' odds change by `crowding`.
    """
    own = jnp.eye(len(kept) + 1, len(kept), dtype=bool)
    totals = jax.nn.softplus(jax.nn.logsumexp(odds, axis=1, keepdims=True))
    against = totals + jnp.log1p(-jnp.minimum(jnp.exp(odds - totals), _NEARLY_ALL))  # nobody, or any other link
    against_incumbent = jax.nn.softplus(jax.nn.logsumexp(jnp.where(own, -jnp.inf, odds), axis=1))
    of_incumbent = jnp.where(own, odds, 0).sum(1) + totals[-1] - against_incumbent

    joined = jnp.log1p(jnp.exp(crowding) * jnp.expm1(jnp.clip(against[-1], 0, 10)))
    taken = jnp.where(jnp.append(contested, True)[:, None], (odds - against).at[-1].add(joined), -jnp.inf)
    return jnp.where(kept, of_incumbent[:-1], jax.nn.logsumexp(taken, axis=0))
