"""The prior on how many parents or children a node has, learnt from the rest of the network.

Degrees follow a Gamma distribution of unknown mean and spread, rounded down. Each node gets the prediction from the
other nodes alone, so its own data never count twice.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from scipy.special import gammainc

from jaxvbnet._numerics.loops import entry

_LOG_MEANS = np.linspace(-1.5, 3.5, 26)
_LOG_MEAN_PRIOR = np.log(2.5), 1.0  # mean and standard deviation
_GAMMA_SHAPES = {1.0: 0.4, 2.5: 0.35, 8.0: 0.15, 30.0: 0.1}  # with their weights: from geometric degrees to equal ones
_ODD = 0.1  # the share of nodes that follow the first prior, whatever the others do
_TINY = 1e-300
_NODES_AT_ONCE = 1024

MOST = 64  # beyond so many links, the first prior holds

ByDegree = Float[Array, "node degree"]


def count_distributions(
    ends: Int[Array, " link"], probability: Float[Array, " link"], nodes: int, degrees: int
) -> ByDegree:
    """Of the number of links with an end at each node, if they are independent.

    The last degree stands for all higher ones. An end beyond the nodes belongs to none.
    """
    in_order, lengths = probability[jnp.argsort(ends)], jnp.bincount(ends, length=nodes)
    one_more = np.eye(degrees, k=1)
    one_more[-1, -1] = 1

    def of_node(span: tuple[Array, Array]) -> Float[Array, " degree"]:
        def with_link(number: Int[Array, ""], counts: Array) -> Array:
            return counts + entry(in_order, span[0] + number) * (counts @ one_more - counts)

        return lax.fori_loop(0, span[1], with_link, jnp.asarray(np.eye(degrees)[0]))

    return lax.map(of_node, (jnp.cumsum(lengths) - lengths, lengths), batch_size=_NODES_AT_ONCE)


def tilts(
    counts: ByDegree, among: Int[Array, " #node"], counted: Bool[Array, " node"], first: Float[Array, " degree"]
) -> ByDegree:
    """`[i, k]`: what to add to the log odds of node `i`'s link number `k + 1`, which it chooses `among` so many.

    These are the steps of `log (learnt prior / first prior)` from one degree to the next. The first prior, from which
    the `counts` must come, gives a degree `exp(first)` for each *ordered* choice of links.
    """
    nodes, (log_families, log_weights) = jnp.arange(len(counts)), _families(len(first))

    def ratios(node: Int[Array, ""]) -> Float[Array, "family degree"]:
        return _ratios(log_families, first, among[0] if len(among) == 1 else among[node])

    def log_likelihoods(node: Int[Array, ""]) -> Float[Array, " family"]:
        return counted[node] * jnp.log(ratios(node) @ counts[node])

    def log_prediction(node: Int[Array, ""]) -> Float[Array, " degree"]:
        return jnp.log(jax.nn.softmax(log_posterior - of_nodes[node]) @ ratios(node))

    of_nodes = lax.map(log_likelihoods, nodes, batch_size=_NODES_AT_ONCE)
    log_posterior = log_weights + of_nodes.sum(axis=0)
    learnt = lax.map(log_prediction, nodes, batch_size=_NODES_AT_ONCE)
    return jnp.diff(learnt, append=learnt[:, -1:]) * (jnp.arange(len(first))[None] < (counted * among)[:, None])


def _ratios(
    log_families: Float[np.ndarray, "family degree"], first: Float[Array, " degree"], among: Int[Array, ""]
) -> Float[Array, "family degree"]:
    """Each family over the first prior."""
    degree = np.arange(len(first))
    factors = jnp.log(jnp.maximum(among - degree, 1).astype(float))
    log_choices = jnp.where(degree <= among, np.tri(len(degree), k=-1) @ factors, -jnp.inf)
    # A family thins out as the first prior does when few nodes are left to choose from.
    per_choice = log_families - (degree * factors[0])[None]
    per_choice -= jax.nn.logsumexp(per_choice + log_choices[None], axis=1, keepdims=True)
    log_ratios = per_choice - (first - jax.nn.logsumexp(first + log_choices))[None]
    return _ODD + (1 - _ODD) * jnp.exp(jnp.minimum(log_ratios, np.log(jnp.finfo(first.dtype).max) / 2))


def _families(degrees: int) -> tuple[Float[np.ndarray, "family degree"], Float[np.ndarray, " family"]]:
    """Each one's log distribution, and its log prior weight."""
    log_mean, shape = (grid.reshape(-1, 1) for grid in np.meshgrid(_LOG_MEANS, list(_GAMMA_SHAPES)))
    below = gammainc(shape, np.arange(degrees + 1) * shape / np.exp(log_mean))
    centre, sd = _LOG_MEAN_PRIOR
    log_weights = np.log(list(_GAMMA_SHAPES.values()))[:, None] - ((_LOG_MEANS - centre) / sd) ** 2 / 2
    return np.log(np.maximum(np.diff(below), _TINY)), log_weights.ravel()
