"""One network's regressions, from standardised data to each node's odds and responses, as one traced program."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._functional.data import own_pasts
from jaxvbnet._model.link_prior import ShapeFamily
from jaxvbnet._model.structure_prior import first_parent_odds, masked_odds
from jaxvbnet._numerics.loops import at_fitting_size, padded, ranks, where_needed
from jaxvbnet._regression import engine
from jaxvbnet._regression.engine import Fitted, Size
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.pooled import Offered, further_parent, kinds_of, pooled
from jaxvbnet._regression.search.search import Odds
from jaxvbnet._regression.search.second_start import needs_second_start
from jaxvbnet._regression.statistics.gram import Moments, bases_of
from jaxvbnet._variational.fitter import Fitter
from jaxvbnet._variational.regression import Regression


class Nodes(eqx.Module):
    """All nodes of a network as one stack. Each is offered equally many channels, the possible ones first."""

    fitter: Fitter
    moments: Moments  # of all channels
    noise_rate: Float[Array, ""]
    varies: Bool[Array, " channel"]
    prior_odds: Float[Array, "node channel"]
    channels: Int[Array, "node link"]
    rows: int = eqx.field(static=True)  # that have a full past, less one for each offset

    @property
    def wanted(self) -> Bool[Array, " node"]:
        return self.varies[: len(self.channels)]

    @property
    def is_target(self) -> Bool[Array, "node link"]:
        return self.channels == jnp.arange(len(self.channels))[:, None]

    @property
    def offered_odds(self) -> Float[Array, "node link"]:
        return jnp.take_along_axis(self.prior_odds, self.channels, axis=1)

    @property
    def offered_moments(self) -> Moments:
        return jax.vmap(self.moments.of)(self.channels)

    def regressions(self, starts: Int[Array, "node block experiment"] | None = None) -> Regression:
        """Without `starts`, only the rows with a full past count."""
        lags, shape = self.moments.first.shape[-1], self.moments.rows.shape
        starts = jnp.full((len(self.channels), *shape), lags) if starts is None else starts
        bases = bases_of(self.fitter.basis(lags), np.full(shape[0], lags))
        return engine.regressions.over(
            self.wanted, bases, self.noise_rate, self.offered_moments, self.is_target, starts
        )


class Found(NamedTuple):
    """By the channels that each node was offered."""

    log_odds: Float[Array, "node link"]
    fitted: Fitted
    regressions: Regression
    converged: Bool[Array, " node"]


def prior_odds(
    allowed: Bool[Array, "node channel"], required: Bool[Array, "node channel"], varies: Bool[Array, " channel"]
) -> Float[Array, "node channel"]:
    """A node's own past has even odds, whatever the masks say. A constant channel has no links."""
    nodes = len(allowed)
    rows = jax.vmap(masked_odds, (0, 0, None, None))(
        allowed & varies, required, nodes, first_parent_odds(varies[:nodes])
    )
    return jnp.where(varies[:nodes, None] & varies, jnp.where(own_pasts(rows), 0, rows), -jnp.inf)


def by_selection(nodes: Nodes) -> Found:
    regressions = nodes.regressions()
    fitted, log_odds = engine.selections.over(nodes.wanted, nodes.fitter, regressions, nodes.offered_odds)
    return Found(log_odds, fitted, regressions, fitted.path.converged.all(axis=1))


def by_search(nodes: Nodes, family: ShapeFamily) -> Found:
    """Search each node alone, and again with its first rows and under a prior learnt from the others."""
    (count, links), blocks, wanted = nodes.channels.shape, len(nodes.moments.rows), nodes.wanted
    targets, log_weights = jnp.broadcast_to(jnp.arange(count)[:, None], (count, links)), family.prior.log_weights[0]
    kinds, regressions = kinds_of(targets, nodes.channels, count), nodes.regressions()
    first = Odds(
        nodes.offered_odds,
        from_node=kinds == 0,
        further_parent=jnp.tile(further_parent(links + 1, np.zeros(0)), (count, 1)),
        shapes=jnp.tile(log_weights, (count, links, 1)),
    )
    start = Links(first.required, jnp.zeros((count, links), int), jnp.zeros((count, links)))
    few_rows = wanted if needs_second_start(nodes.rows, blocks, links) else None
    drafts, _ = engine.drafts(nodes.fitter, family, wanted, few_rows, regressions, first, start)
    starts = engine.first_usable_rows.over(
        wanted, regressions, nodes.offered_moments, nodes.is_target, drafts.responses
    )

    log_odds = jnp.where(wanted[:, None], drafts.log_odds, -jnp.inf)
    offered = Offered(targets, nodes.channels, kinds, log_odds, drafts.links.active, drafts.links.shape)
    is_open = jnp.isfinite(nodes.prior_odds[:, :count])
    learnt = pooled(jax.tree.map(jnp.ravel, offered), is_open, wanted, first_parent_odds(wanted), log_weights)
    tilts = learnt.by_link.reshape(count, links) + learnt.by_target[:, None]
    odds = Odds(
        first.links + jnp.where(first.from_node, tilts, 0),
        first.from_node,
        jax.vmap(further_parent, (None, 0))(links + 1, learnt.by_parents),
        learnt.shapes[targets, kinds],
    )

    regressions = nodes.regressions(starts)
    found = engine.searches(family, wanted, regressions, odds, drafts.links, challenges=True)
    fitted = engine.held_fits.over(wanted, nodes.fitter, family, Size(links), regressions, found.links, odds)
    return Found(found.log_odds, fitted, regressions, found.converged & fitted.path.converged.all(axis=1))


def response_sds(nodes: Nodes, found: Found) -> Float[Array, "node link block lag"]:
    def of_node(regression: Regression, fitted: Fitted) -> Float[Array, "link block lag"]:
        (links, blocks, lags), active = regression.cross.shape, fitted.path.best.structure.active

        def at_size(size: int) -> Float[Array, "link block lag"]:
            sds = jnp.linalg.norm(
                engine.covariance(nodes.fitter, Size(size), regression, *fitted.for_covariance), axis=2
            )
            return padded(sds.reshape(blocks, size, lags).swapaxes(0, 1), 0, links - size, 0, 0)

        return at_fitting_size(at_size, active.sum(), links, ratio=2)[ranks(~active)]

    return where_needed(nodes.wanted, of_node, found.regressions, found.fitted)
