"""Each link's probability over all structures, by Gibbs sampling with the search's one move."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._topology import elimination
from jaxvbnet._topology.elimination import Elimination, Links
from jaxvbnet._topology.evidence import link_evidence
from jaxvbnet._topology.prior import LinkPrior
from jaxvbnet._topology.search import Odds
from jaxvbnet._variational.regression import Regression
from jaxvbnet._variational.types import Leaf


class Average(eqx.Module):
    log_odds: Float[Leaf, " link"]


def average(
    regression: Regression, prior: LinkPrior, before: Odds, start: Links, gumbels: Float[Array, "visit 2 seat"]
) -> Average:
    """Empty one of the seats at random, the vacant one included, and draw its next holder, or nobody.

    A structure of `k` links has `k + 1` seats, which the draw allows for. Each visit's probabilities are averaged,
    and not its draws, so that rare links are ranked too. A link takes its most probable shape and gain.
    """
    required = before.links == jnp.inf
    log_prior_odds, links = jnp.where(required, 0, before.links), len(required)

    Chain = tuple[Links, Elimination]

    def visit(chain: Chain, noise: Float[Array, "2 seat"]) -> tuple[Chain, Float[Array, "2 link"]]:
        now, others = chain
        seat = jnp.argmax(jnp.where(jnp.append(now.active & ~required, True), noise[0], -jnp.inf))
        holder = jnp.arange(links) == seat
        rest = Links(now.active & ~holder, now.shape, now.log_gain)
        free = rest.active & ~required
        prior_odds = log_prior_odds + before.from_node * before.further_parent[jnp.sum(free & before.from_node)]
        prior_odds = jnp.where(rest.active, -jnp.inf, prior_odds - jnp.log1p(1 / (free.sum() + 1)))
        others = elimination.moved(regression, prior, others, rest, lasting=required.astype(int))
        evidence = link_evidence(regression, prior, others.remainder, prior_odds + noise[1, :-1], holder)
        odds = jnp.append(jnp.where(prior_odds > -jnp.inf, evidence.log_factor + prior_odds, -jnp.inf), 0)
        seated = jnp.arange(links) == jnp.argmax(jnp.where(jnp.append(evidence.exact, True), odds + noise[1], -jnp.inf))
        after = Links(
            rest.active | seated,
            jnp.where(seated, evidence.shape, rest.shape),
            jnp.where(seated, evidence.log_gain, rest.log_gain),
        )
        shares = jax.nn.log_softmax(odds)
        best = jnp.arange(links + 1) == jnp.argmax(odds)
        against = jnp.where(best, jax.nn.logsumexp(jnp.where(best, -jnp.inf, shares)), jnp.log1p(-jnp.exp(shares)))
        outcomes = jnp.where(rest.active, 0, shares[:-1]), jnp.where(rest.active, -jnp.inf, against[:-1])
        return (after, others), jnp.stack(outcomes)

    _, outcomes = lax.scan(visit, (start, elimination.of_nothing(regression, start)), gumbels)
    present, absent = jax.nn.logsumexp(outcomes, axis=0)
    return Average(present - absent)
