"""Each link's probability over all structures, by Gibbs sampling with the search's one move."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._regression.search import elimination
from jaxvbnet._regression.search.elimination import Elimination, Links
from jaxvbnet._regression.search.evidence import link_evidence
from jaxvbnet._regression.search.search import Odds
from jaxvbnet._types import Leaf
from jaxvbnet._variational.regression import Regression


class Average(eqx.Module):
    log_odds: Float[Leaf, " link"]


def average(
    regression: Regression, prior: LinkPrior, before: Odds, start: Links, gumbels: Float[Array, "visit 2 slot"]
) -> Average:
    """Empty one of the slots at random, the vacant one included, and draw its next incumbent, or nobody.

    A structure of `k` links has `k + 1` slots, which the draw allows for. Each visit's probabilities are averaged,
    and not its draws, so that rare links are ranked too. A link takes its most probable shape and gain.
    """
    required = before.links == jnp.inf
    log_prior_odds, links = jnp.where(required, 0, before.links), len(required)

    Chain = tuple[Links, Elimination]

    def visit(chain: Chain, noise: Float[Array, "2 slot"]) -> tuple[Chain, Float[Array, "2 link"]]:
        now, others = chain
        slot = jnp.argmax(jnp.where(jnp.append(now.active & ~required, True), noise[0], -jnp.inf))
        incumbent = jnp.arange(links) == slot
        rest = Links(now.active & ~incumbent, now.shape, now.log_gain)
        free = rest.active & ~required
        prior_odds = log_prior_odds + before.from_node * before.further_parent[jnp.sum(free & before.from_node)]
        prior_odds = jnp.where(rest.active, -jnp.inf, prior_odds - jnp.log1p(1 / (free.sum() + 1)))
        others = elimination.moved(regression, prior, others, rest, lasting=required.astype(int))
        evidence = link_evidence(regression, prior, others.schur, prior_odds + noise[1, :-1], incumbent)
        odds = jnp.append(jnp.where(prior_odds > -jnp.inf, evidence.log_factor + prior_odds, -jnp.inf), 0)
        chosen = jnp.arange(links) == jnp.argmax(jnp.where(jnp.append(evidence.exact, True), odds + noise[1], -jnp.inf))
        after = Links(
            rest.active | chosen,
            jnp.where(chosen, evidence.shape, rest.shape),
            jnp.where(chosen, evidence.log_gain, rest.log_gain),
        )
        shares = jax.nn.log_softmax(odds)
        best = jnp.arange(links + 1) == jnp.argmax(odds)
        against = jnp.where(best, jax.nn.logsumexp(jnp.where(best, -jnp.inf, shares)), jnp.log1p(-jnp.exp(shares)))
        outcomes = jnp.where(rest.active, 0, shares[:-1]), jnp.where(rest.active, -jnp.inf, against[:-1])
        return (after, others), jnp.stack(outcomes)

    _, outcomes = lax.scan(visit, (start, elimination.of_nothing(regression, start)), gumbels)
    present, absent = jax.nn.logsumexp(outcomes, axis=0)
    return Average(present - absent)
