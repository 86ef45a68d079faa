"""The bound of a whole network, as a differentiable function."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

from jaxvbnet._errors import InputError, check_choice
from jaxvbnet._functional.data import (
    Series,
    experiments_of,
    joined_masks,
    moments_of,
    most_sources,
    own_pasts,
    standardised,
)
from jaxvbnet._numerics.batching import with_any_sharding
from jaxvbnet._numerics.loops import where_needed
from jaxvbnet._numerics.namespaces import numpy_of
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._regression.statistics.gram import bases_of, regression_of
from jaxvbnet._runtime.numerics import tracing_settings
from jaxvbnet._types import Scalar
from jaxvbnet._variational.elbo.data import Prior, in_one_precision
from jaxvbnet._variational.elbo.families import Active, DenseFamily, Family, TCFamily
from jaxvbnet._variational.elbo.optimum import highest_bound, optimum
from jaxvbnet._variational.kernels import tc
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.choice import known_kernel
from jaxvbnet._variational.regression import Gamma, Regression

Work = Callable[[Family, PyTree, Regression, Active], PyTree]


class _Network(eqx.Module):
    family: Family
    prior: Prior
    experiments: list[Array]
    active: Bool[Array, "node channel"]
    lags: int = eqx.field(static=True)
    separate: bool = eqx.field(static=True)
    sources: int = eqx.field(static=True)  # the most that a node has


def bound(
    y: Series,
    links: ArrayLike,
    *,
    lags: int = 20,
    state: PyTree | None = None,
    u: Series | None = None,
    input_links: ArrayLike | None = None,
    own_past: ArrayLike = True,
    dynamics: Literal["shared", "separate"] | None = None,
    kernel: Literal["tc", "dc", "ss"] | Kernel | None = None,
    prior: Prior | None = None,
) -> Scalar:
    """The evidence lower bound (ELBO) of a network with these links, for the standardised data.

    It is the sum of the nodes' bounds, with all their constants. `grad` and `hessian` reach the data, the prior, the
    fields of a kernel and the state. They never unroll the iterations of a fit. A numerical failure shows as NaN.

    Args:
        y: As for `fit`.
        links: Booleans (nodes, nodes), as [target, source]. The diagonal is ignored. They may be traced, but then each
            node takes the time and memory of one that has every link.
        lags: The length of the impulse responses.
        state: The variational state, from `initial_state` or `optimal_state`. By default, the best one.
        u: Known inputs, laid out like `y`.
        input_links: Booleans (nodes, inputs). By default every input reaches every node.
        own_past: Whether a node depends on its own past: one boolean, or one for each node.
        dynamics: Whether several experiments have responses of their own ("separate", as in the paper and by default),
            or share them.
        kernel: The prior on the shape of a response; by default "tc".
        prior: An `elbo.Prior`; by default the paper's.

    Raises:
        InputError: If a shape or an option cannot be used, or a node would have more than 4,000 coefficients.
    """
    network = _network(y, links, lags, u, input_links, own_past, dynamics, kernel, prior)
    with tracing_settings():
        if state is None:
            return _of_nodes(highest_bound, network, _initial_state(network)).sum()
        return _of_nodes(_bound_at, network, _checked(state, network)).sum()


def initial_state(y: Series, links: ArrayLike, **options: Any) -> PyTree:  # noqa: ANN401
    """The variational state from which a fit starts, for `bound` with the same arguments.

    It is an Equinox module whose arrays begin with the axes [target, channel], where the channels are the nodes and
    then the inputs. Under the TC kernel it is an `elbo.State`. Under another, `position` holds each link's log gain
    and the mean of logit β, and `log_width` the log standard deviation of that. The entries of absent links are unused.
    """
    with tracing_settings():
        return _initial_state(_network(y, links, **options))


def optimal_state(y: Series, links: ArrayLike, **options: Any) -> PyTree:  # noqa: ANN401
    """The state at which `bound` with the same arguments has its maximum. It is differentiable too."""
    network = _network(y, links, **options)
    with tracing_settings():
        first = _initial_state(network)
        at = np.arange(len(network.active))[:, None], _channels(network)
        return jax.tree.map(lambda whole, part: whole.at[at].set(part), first, _of_nodes(optimum, network, first))


def _network(
    y: Series,
    links: ArrayLike,
    lags: int = 20,
    u: Series | None = None,
    input_links: ArrayLike | None = None,
    own_past: ArrayLike = True,
    dynamics: str | None = None,
    kernel: object = None,
    prior: Prior | None = None,
) -> _Network:
    experiments, nodes = experiments_of(y, u, lags)
    channels = experiments[0].shape[1]
    if dynamics is not None:
        check_choice("dynamics", dynamics, ("shared", "separate"))
    if np.shape(own_past) not in ((), (nodes,)):
        raise InputError(
            f"own_past must be one boolean, or {nodes} of them, not an array of shape {np.shape(own_past)}"
        )
    if not isinstance(prior := Prior() if prior is None else prior, Prior):
        raise InputError(f"prior must be a jaxvbnet.elbo.Prior, not {prior!r}")
    active = joined_masks(nodes, channels - nodes, True, links=links, input_links=input_links)
    xp = numpy_of(active, own_past)
    active = xp.where(own_pasts(active), xp.asarray(own_past, bool).reshape(-1, 1), active)
    kernel = known_kernel(kernel, lags)
    family = TCFamily(newton_steps=0) if kernel is None or type(kernel) is tc.TC else DenseFamily(kernel)
    separate = METHODS["backward"].separates(dynamics, len(experiments))
    sources = most_sources(active | own_pasts(active), lags)
    return _Network(family, in_one_precision(prior), experiments, active, int(lags), separate, sources)


def _initial_state(network: _Network) -> PyTree:
    (nodes, channels), blocks = network.active.shape, len(network.experiments) if network.separate else 1
    of_node = network.family.initial(channels, blocks, network.lags)
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (nodes, *leaf.shape)), of_node)


def _checked(state: PyTree, network: _Network) -> PyTree:
    given, expected = (repr(jax.tree.map(jnp.shape, tree)) for tree in (state, _initial_state(network)))
    if given != expected:
        raise InputError(
            f"state must have the shapes that initial_state gives for these arguments, {expected}, not {given}"
        )
    return in_one_precision(state)


def _channels(network: _Network) -> Int[Array, "node link"]:
    """Each node itself, and its sources."""
    return jnp.argsort(~(network.active | own_pasts(network.active)), axis=1)[:, : network.sources]


def _bound_at(family: Family, state: PyTree, regression: Regression, active: Active) -> Scalar:
    return family.bound(state, regression, active)


@partial(jax.jit, static_argnums=0)
def _of_nodes(work: Work, network: _Network, state: PyTree) -> PyTree:
    return with_any_sharding(partial(_of_each_node, work))(network, state)


def _of_each_node(work: Work, network: _Network, state: PyTree) -> PyTree:
    lags, prior, nodes = network.lags, network.prior, len(network.active)
    moments = moments_of(standardised(network.experiments).experiments, lags, network.separate)
    bases = bases_of(network.family.basis(lags), np.full(len(moments.rows), lags))
    priors = {
        "noise_prior": Gamma(prior.noise_shape, prior.noise_rate),
        "scale_prior": Gamma(prior.scale_shape, prior.scale_rate),
    }

    def of_node(node: Int[Array, ""], channels: Int[Array, " link"], state: PyTree, active: Active) -> PyTree:
        no_starts = jnp.full(moments.rows.shape, lags)
        regression = regression_of(bases, prior.noise_rate, moments.of(channels), channels == node, no_starts)
        state, active = jax.tree.map(lambda leaf: leaf[channels], (state, active))
        return work(network.family, state, regression._replace(**priors), active)

    return where_needed(jnp.ones(nodes, bool), of_node, jnp.arange(nodes), _channels(network), state, network.active)
