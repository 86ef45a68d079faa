"""The prior of each node's search, learnt from the searches of all the other nodes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import gammaln

from jaxvbnet._numerics.namespaces import numpy_of
from jaxvbnet._regression.search import degrees
from jaxvbnet._types import Leaf

_SHAPE_WEIGHT = 8.0  # the first prior on shapes counts as much as so many links
_KINDS = 3  # shapes are counted apart for links from nodes, a node's own past, and links from inputs


class Offered(NamedTuple):
    """The links that the nodes were offered, end to end, and what their searches made of them."""

    targets: Int[Leaf, " link"]
    sources: Int[Leaf, " link"]
    kinds: Int[Leaf, " link"]
    log_odds: Float[Leaf, " link"]  # −∞ fills an empty place
    kept: Bool[Leaf, " link"]
    shape: Int[Leaf, " link"]


class Pooled(NamedTuple):
    """Each node's own share has been taken out of what it gets. A *tilt* is added to log odds."""

    by_parents: Float[Leaf, "node degree"]  # the tilt of a further parent, by the number of those already kept
    by_source: Float[Leaf, " node"]  # that of a source which was not offered, by its children
    by_link: Float[Leaf, " link"]  # that of one which was, by its other children
    by_target: Float[Leaf, " node"]  # keeps a node's mean odds as they were
    shapes: Float[Leaf, "node kind shape"]  # their log weights


def kinds_of(targets: Leaf, sources: Leaf, nodes: int) -> Int[Leaf, "*link"]:
    return (sources == targets) + 2 * (sources >= nodes)


def further_parent(slots: int, tilts: Float[Leaf, " degree"]) -> Float[Leaf, " slot"]:
    """The k-th parent has k times the odds of the first: many parents are rare, but not exceedingly so."""
    return np.log1p(np.arange(slots)) + numpy_of(tilts).pad(tilts, (0, slots))[:slots]


def pooled(
    offered: Offered,
    is_open: Bool[Array, "node node"] | None,
    varies: Bool[Array, " node"],
    first_parent: Float[Array, ""],
    log_weights: Float[Array, " shape"],
) -> Pooled:
    """`is_open` marks the links that are left to the data, apart from own pasts and constant nodes; None means all.

    The searches must have given a first parent the log odds `first_parent`, and shapes these `log_weights`.
    """
    nodes, (targets, sources) = len(varies), offered[:2]
    probability, sources = jax.nn.sigmoid(offered.log_odds), jnp.clip(sources, 0, nodes - 1)
    if is_open is not None:
        is_open &= varies[:, None] & varies[None] & ~jnp.eye(nodes, dtype=bool)
    counted = (offered.kinds == 0) & (probability > 0) & (is_open is None or is_open[targets, sources])
    between = jnp.where(counted, probability, 0)
    among = (
        jnp.full((2, 1), varies.sum() - 1) if is_open is None else jnp.stack([is_open.sum(axis=1), is_open.sum(axis=0)])
    )

    degree, density = np.arange(min(nodes, degrees.MOST)), (between.sum() + 1) / (jnp.sum(varies * among[0]) + 2)
    firsts = jnp.stack([degree * first_parent, degree * jax.scipy.special.logit(density) - gammaln(degree + 1)])
    ends = jnp.where(counted[None], jnp.stack([targets, sources]), nodes)
    counts = jax.vmap(lambda end: degrees.count_distributions(end, between, nodes, len(degree)))(ends)
    by_parents, by_children = jax.vmap(degrees.tilts, (0, 0, None, 0))(counts, among, varies, firsts)

    children = jax.ops.segment_sum(between, sources, nodes)
    by_source = _interpolated(by_children, jnp.arange(nodes), children)
    by_link = _interpolated(by_children, sources, children[sources] - between)
    factors = jnp.exp(by_source) * varies
    totals = factors.sum() - factors if is_open is None else jnp.where(is_open, factors[None], 0).sum(axis=1)
    totals += jax.ops.segment_sum(counted * (jnp.exp(by_link) - factors[sources]), targets, nodes)
    by_target = -jnp.log(jnp.where(varies * among[0] > 0, totals / jnp.maximum(among[0], 1), 1))

    counts_by_node = (
        jnp.zeros((nodes, _KINDS, len(log_weights)))
        .at[targets, offered.kinds, offered.shape]
        .add(offered.kept * probability)
    )
    weights = (_SHAPE_WEIGHT * jnp.exp(log_weights)[None] + counts_by_node.sum(axis=0))[None] - counts_by_node
    return Pooled(by_parents, by_source, by_link, by_target, jnp.log(weights / weights.sum(axis=2, keepdims=True)))


def _interpolated(
    by_children: degrees.ByDegree, sources: Int[Array, " source"], children: Float[Array, " source"]
) -> Float[Array, " source"]:
    """The tilt of one more child of each of these sources, given the expected number of its other children."""
    last = by_children.shape[1] - 1
    count = jnp.clip(children, 0, last)
    below, share = count.astype(int), count % 1
    return (1 - share) * by_children[sources, below] + share * by_children[sources, jnp.minimum(below + 1, last)]
