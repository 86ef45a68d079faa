"""From data to links, as a pure function."""

from dataclasses import replace
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxvbnet._errors import InputError, check_choice
from jaxvbnet._functional.data import (
    Experiments,
    Series,
    Standardised,
    experiments_of,
    joined_masks,
    moments_of,
    most_sources,
    own_pasts,
    standardised,
)
from jaxvbnet._functional.network import Found, Nodes, by_search, by_selection, prior_odds, response_sds
from jaxvbnet._functional.residuals import residual_tests
from jaxvbnet._functional.result import Fit, Status
from jaxvbnet._model.link_prior import ShapeFamily, family_of
from jaxvbnet._numerics.batching import by_items
from jaxvbnet._regression import engine
from jaxvbnet._regression.methods.base import fit_options
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._regression.statistics.gram import least_noise_rate
from jaxvbnet._runtime.numerics import tracing_settings
from jaxvbnet._variational.decay import Sampler
from jaxvbnet._variational.fit import TCFitter
from jaxvbnet._variational.fitter import Fitter
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.choice import known_kernel

Mask = Bool[Array, "node channel"]


class _Options(eqx.Module):
    method: str = eqx.field(static=True)
    lags: int = eqx.field(static=True)
    separate: bool = eqx.field(static=True)
    sources: int = eqx.field(static=True)  # the most that a node is offered


def fit(
    y: Series,
    u: Series | None = None,
    *,
    key: PRNGKeyArray,
    method: Literal["search", "backward", "keb"] = "search",
    lags: int = 20,
    dynamics: Literal["shared", "separate"] | None = None,
    kernel: Literal["tc", "dc", "ss"] | Kernel | None = None,
    allowed: ArrayLike | None = None,
    allowed_inputs: ArrayLike | None = None,
    required: ArrayLike | None = None,
    required_inputs: ArrayLike | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
) -> Fit:
    """Infer a network by a linear regression for each node, with Gaussian noise and these lags.

    It is the first fit of `infer`, as a pure function for `jit`, `vmap`, `lax.map` and sharding. It tries no other
    model, and gives no warning about a fit: read the result's `status` and `residual_tests`. It has no derivatives.

    The data, the key and the masks may be traced. The other arguments mean what they do in `infer` and `Model`.

    Args:
        y: A (samples, nodes) array without gaps. A list of them, or a 3-D array, is several experiments.
        u: Known inputs, laid out like `y`.
        key: For the Metropolis–Hastings chains of "backward". The other methods draw nothing.

    Raises:
        InputError: If a shape or an option cannot be used, or a node would have more than 4,000 coefficients.
    """
    check_choice("method", method, METHODS)
    if dynamics is not None:
        check_choice("dynamics", dynamics, ("shared", "separate"))
    experiments, nodes = experiments_of(y, u, lags)
    inputs, separate = experiments[0].shape[1] - nodes, METHODS[method].separates(dynamics, len(experiments))
    allowed = joined_masks(nodes, inputs, True, allowed=allowed, allowed_inputs=allowed_inputs)
    required = joined_masks(nodes, inputs, False, required=required, required_inputs=required_inputs)
    blocks = len(experiments) if separate else 1
    sources = most_sources(allowed | own_pasts(allowed), lags)

    kernel = known_kernel(kernel, lags)
    fitter = METHODS[method].fitter(fit_options(kernel, None, True, tolerance, max_iterations, seed=0))
    if isinstance(fitter, TCFitter) and isinstance(fitter.integrator, Sampler):
        fitter = replace(fitter, integrator=Sampler(_uniforms(key, fitter.integrator.uniforms.shape)))
    family = family_of(kernel, (lags,) * blocks, fitter.basis) if METHODS[method].adapts else None
    with tracing_settings():
        return _fit(_Options(method, int(lags), separate, sources), fitter, family, experiments, allowed, required)


def _uniforms(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    try:
        return jax.random.uniform(key, shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"key must be one key of JAX's, such as jax.random.key(0): {error}") from error


@jax.jit
@by_items
def _fit(
    options: _Options,
    fitter: Fitter,
    family: ShapeFamily | None,
    experiments: Experiments,
    allowed: Mask,
    required: Mask,
) -> Fit:
    finite = jnp.isfinite(jnp.vstack(experiments)).all()
    experiments, scale = standardised([jnp.where(finite, series, 0) for series in experiments])
    method, rows = METHODS[options.method], sum(len(series) - options.lags - 1 for series in experiments)
    is_own_past = own_pasts(allowed)
    odds = prior_odds(allowed, required & allowed, scale > 0)
    nodes = Nodes(
        fitter,
        moments_of(experiments, options.lags, options.separate),
        noise_rate=jnp.asarray(least_noise_rate(method.noise_rate, rows, scale.dtype == np.float64), float),
        varies=scale > 0,
        prior_odds=odds,
        channels=jnp.argsort(~(allowed | is_own_past), axis=1)[:, : options.sources],
        rows=rows,
    )
    found = by_selection(nodes) if family is None else by_search(nodes, family)
    contradicted = jnp.any(required & ~is_own_past & (odds < jnp.inf), axis=1)
    return _result(nodes, found, Standardised(experiments, scale), finite, contradicted, method.threshold)


def _result(
    nodes: Nodes, found: Found, data: Standardised, finite: Array, contradicted: Array, threshold: float
) -> Fit:
    (count, channels), best = nodes.prior_odds.shape, found.fitted.path.best
    possible, scale, at = nodes.offered_odds > -jnp.inf, data.scale, (jnp.arange(count)[:, None], nodes.channels)
    broke_down = jax.vmap(engine.broke_down)(found.fitted.path, found.log_odds, possible)
    causes = {
        Status.NOT_FINITE: ~finite,
        Status.CONTRADICTED: contradicted,
        Status.CONSTANT: ~nodes.wanted,
        Status.BROKE_DOWN: broke_down,
        Status.NOT_CONVERGED: ~found.converged,
    }
    status = jnp.select(list(causes.values()), list(map(int, causes)), int(Status.OK))

    # The odds do not wait for the fit of the responses, so a program that takes only the odds leaves that fit out.
    unusable = ~finite | contradicted | jnp.any(jnp.isnan(found.log_odds) & possible, axis=1)
    log_odds = jnp.full((count, channels), -jnp.inf, float).at[at].set(jnp.where(possible, found.log_odds, -jnp.inf))
    log_odds = jnp.where(own_pasts(log_odds), -jnp.inf, jnp.where(unusable[:, None], jnp.nan, log_odds))

    unknown = jnp.where(unusable | broke_down, jnp.nan, 1)
    units = unknown[:, None] * scale[:count, None] / jnp.where(scale > 0, scale, 1)

    def by_channel(values: Float[Array, "node link block lag"]) -> Float[Array, "block node channel lag"]:
        spread = jnp.zeros((count, channels, *values.shape[2:])).at[at].set(values)
        return jnp.moveaxis(spread * units[:, :, None, None], 2, 0)

    fitted = nodes.wanted & ~jnp.isnan(unknown)
    responses = jnp.where((best.structure.active & fitted[:, None])[:, :, None, None], best.responses, 0)
    return Fit(
        log_odds=log_odds[:, :count],
        input_log_odds=log_odds[:, count:],
        responses=by_channel(responses),
        response_sd=by_channel(response_sds(nodes, found)),
        noise_sd=jnp.sqrt(best.noise_variance) * scale[:count] * unknown,
        bound=best.bound * unknown,
        residual_tests=residual_tests(data.experiments, nodes.channels, responses, fitted),
        status=status,
        threshold=threshold,
    )
