"""What each link would bring to a structure: exactly for those that may win a slot, and roughly for the others."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._numerics.loops import choose, entry, where_needed
from jaxvbnet._regression.search.bayes_factor import BayesFactor, exact_factor, rough_log_factors
from jaxvbnet._regression.search.elimination import SchurComplement
from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational.regression import Regression

EXACT_FACTORS, _FEW_LAGS, _FEW_LINKS = 3, 12, 20
# An alternative is far behind if it lags by so much, and has less than this share.
_OUT_OF_REACH, _NO_SUBSTITUTE = 10.0, 0.1


class Evidence(NamedTuple):
    """Meaningless for links that were not wanted."""

    factors: BayesFactor
    exact: Bool[Array, " link"]  # the others have only a rough `log_factor`
    log_likelihood: Scalar  # of the structure without them, up to a constant


def link_evidence(
    regression: Regression,
    prior: LinkPrior,
    rest: SchurComplement,
    prior_odds: Float[Array, " link"],
    incumbent: Bool[Array, " link"],
    approximate: Bool[Leaf, ""] = False,
) -> Evidence:
    """Score links against a structure whose own shapes and gains are held fixed. Odds of −∞ mean: not wanted.

    With many lags or links, a rough factor ranks the links first. The exact one goes to the `incumbent`, and to the
    best few others, but not to those that are far behind the leader and show no sign of a link. If `approximate`, it
    goes to none that are far behind.
    """
    links, _, lags = regression.cross.shape
    log_likelihood = -rest.half_log_det - regression.noise_shape * jnp.log(regression.noise_rate(rest.sum_of_squares))
    wanted = (prior_odds > -jnp.inf) | incumbent
    log_weights = jnp.broadcast_to(prior.log_weights, (links, len(prior.roots)))

    def exact(link: Int[Array, ""]) -> BayesFactor:
        of_link = rest._replace(gram=entry(rest.gram, link), cross=entry(rest.cross, link))
        return exact_factor(regression, prior, entry(log_weights, link), of_link)

    if links <= EXACT_FACTORS or (lags <= _FEW_LAGS and links <= _FEW_LINKS):
        return Evidence(where_needed(wanted, exact, jnp.arange(links)), wanted, log_likelihood)
    rough = rough_log_factors(regression, prior, rest, wanted)

    def waiting(found: Evidence) -> Float[Array, " link"]:
        """Rough is set against rough, since it can fall far short of the exact factor once it is positive."""
        leader = jnp.where(found.exact, jnp.minimum(found.factors.log_factor, rough) + prior_odds, -jnp.inf).max()
        behind = rough + prior_odds < jnp.minimum(leader - _OUT_OF_REACH, _NO_SUBSTITUTE * leader)
        alternatives = jnp.where(behind & (approximate | (rough < 0)), -jnp.inf, rough + prior_odds)
        return jnp.where(found.exact, -jnp.inf, jnp.where(incumbent, jnp.inf, alternatives))

    def with_next(_: Int[Leaf, ""], found: Evidence) -> Evidence:
        claims = waiting(found)
        link = jnp.argmax(claims)
        chosen = jnp.arange(links) == link

        def evaluated() -> Evidence:
            return Evidence(choose(chosen, exact(link), found.factors), found.exact | chosen, log_likelihood)

        return lax.cond(claims.max() > -jnp.inf, evaluated, lambda: found)

    unexamined = BayesFactor(rough, jnp.zeros(links, int), jnp.zeros(links), rough)
    return lax.fori_loop(0, EXACT_FACTORS, with_next, Evidence(unexamined, jnp.zeros(links, bool), log_likelihood))
