"""Each link's probability over all structures, by Gibbs sampling with the search's one move."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxvbnet._model.link_prior import LinkPrior, reweighted
from jaxvbnet._regression.search.elimination import Elimination, Links, moved, of_nothing
from jaxvbnet._regression.search.evidence import link_evidence
from jaxvbnet._regression.search.search import Odds, joined
from jaxvbnet._variational.regression import Regression


def average(
    regression: Regression, prior: LinkPrior, before: Odds, start: Links, gumbels: Float[Array, "visit 2 slot"]
) -> Float[Array, " link"]:
    """Empty one of the slots at random, the vacant one included, and draw its next incumbent, or nobody.

    A structure of `k` links has `k + 1` slots, which the draw allows for. Each visit's probabilities are averaged,
    and not its draws, so that rare links are ranked too. A link takes its most probable shape and gain.
    """
    required, links, prior = before.required, len(before.links), reweighted(prior, before.shapes)

    Chain = tuple[Links, Elimination]

    def visit(chain: Chain, noise: Float[Array, "2 slot"]) -> tuple[Chain, Float[Array, "2 link"]]:
        now, others = chain
        slot = jnp.argmax(jnp.where(jnp.append(now.active & ~required, True), noise[0], -jnp.inf))
        incumbent = jnp.arange(links) == slot
        rest = now._replace(active=now.active & ~incumbent)
        prior_odds = before.of_joining(rest) - jnp.log1p(1 / (jnp.sum(rest.active & ~required) + 1))
        others = moved(regression, prior, others, rest, lasting=required.astype(int))
        evidence = link_evidence(regression, prior, others.schur, prior_odds + noise[1, :-1], incumbent)
        odds = jnp.append(jnp.where(prior_odds > -jnp.inf, evidence.factors.log_factor + prior_odds, -jnp.inf), 0)
        chosen = jnp.arange(links) == jnp.argmax(jnp.where(jnp.append(evidence.exact, True), odds + noise[1], -jnp.inf))
        shares = jax.nn.log_softmax(odds)
        best = jnp.arange(links + 1) == jnp.argmax(odds)
        against = jnp.where(best, jax.nn.logsumexp(jnp.where(best, -jnp.inf, shares)), jnp.log1p(-jnp.exp(shares)))
        outcomes = jnp.where(rest.active, 0, shares[:-1]), jnp.where(rest.active, -jnp.inf, against[:-1])
        return (joined(rest, chosen, evidence), others), jnp.stack(outcomes)

    present, absent = jax.nn.logsumexp(lax.scan(visit, (start, of_nothing(regression, start)), gumbels)[1], axis=0)
    return present - absent
