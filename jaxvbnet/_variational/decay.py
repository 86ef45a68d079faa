"""`q(β)` of one link, and its expectations by quadrature or by sampling. All of it in `η = logit β`."""

import abc
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxvbnet._numerics.loops import active_first, at_fitting_size, choose, where_needed
from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational import metropolis
from jaxvbnet._variational.regression import Regression

_SIZE_RATIO = 1.6  # between the padded sizes for which the chains are compiled

Rule = tuple[Float[np.ndarray, " point"], Float[np.ndarray, " point"]]  # points, in standard deviations, and widths


class Density(eqx.Module):
    """`p̂(β) = Π_j W_j(β)^½ exp(−½ α_j W_j(β))`."""

    regression: Regression
    log_alpha: Float[Array, "block lag"]

    def log(self, logit: Scalar) -> Scalar:
        log_w = self.regression.log_weights(logit)
        load = jnp.exp(jnp.minimum(self.log_alpha + log_w, 20))  # in the far tails, no 0 · ∞ reaches a derivative
        return jnp.sum(jnp.where(self.regression.used, log_w - load, 0)) / 2

    def peak(self, guess: Scalar) -> tuple[Scalar, Scalar]:
        """The mode and the standard deviation around it, by Newton steps with a curvature that is kept positive."""

        def improve(carry: tuple[Scalar, Scalar, Scalar, Array]) -> tuple[Scalar, Scalar, Scalar, Array]:
            logit, _, _, count = carry
            derivatives = partial(log_weights_and_slopes, self.regression)
            (log_w, slope), (_, curvature) = jax.jvp(derivatives, (logit,), (jnp.ones_like(logit),))
            load, beta = jnp.exp(self.log_alpha + log_w), jax.nn.sigmoid(logit)
            gradient = jnp.sum(slope * (1 - load)) / 2 + 1 - 2 * beta
            stiffness = slope**2 * jnp.maximum(load, (1 + load) / 2) + jnp.maximum(curvature * (load - 1), 0)
            curvature = stiffness.sum() / 2 + 2 * beta * (1 - beta)
            move = jnp.clip(gradient / curvature, -1, 1)
            return logit + move, lax.rsqrt(curvature), move, count + 1

        def unsettled(carry: tuple[Scalar, Scalar, Scalar, Array]) -> Array:
            _, sd, move, count = carry
            return (jnp.abs(move) > 0.05 * sd) & (count < 200)

        start = guess, jnp.zeros_like(guess), jnp.ones_like(guess), jnp.array(0)
        return lax.while_loop(unsettled, improve, start)[:2]


def log_weights_and_slopes(
    regression: Regression, logit: Float[Array, "*batch"]
) -> tuple[Float[Array, "*batch block lag"], Float[Array, "*batch block lag"]]:
    """`log W` and its derivative in η."""
    return jax.jvp(regression.log_weights, (logit,), (jnp.ones_like(logit),))


class Points(eqx.Module):
    """A distribution as weighted points."""

    logits: Float[Array, " point"]
    weights: Float[Array, " point"]
    acceptance: Scalar  # of the chains that drew them; NaN for a quadrature


class Integrator(eqx.Module):
    """A way to take expectations under `q(β)`."""

    @property
    @abc.abstractmethod
    def noise(self) -> float:
        """The error that each link adds to the bound, in nats."""

    @abc.abstractmethod
    def points(self, density: Density, grid: Points) -> Points:
        """Points that stand for `density`, given the grid on which it was normalised."""

    def rule(self, lags: int) -> Rule:
        """Few lags skew the density, and need more points."""
        return _stretched(4.0, 32 if lags > 3 else 64)

    def over_links(self, work: Callable[..., "Decay"], active: Bool[Array, " link"], *stacks: Array) -> "Decay":
        """`work` for all links of the structure in one `vmap`, with zeros for the absent ones."""
        order, places = active_first(active)

        def at_size(size: int) -> "Decay":
            found = jax.vmap(work)(*(stack[order[:size]] for stack in stacks))
            return jax.tree.map(lambda leaf: leaf[jnp.minimum(places, size - 1)], found)

        found = at_fitting_size(at_size, active.sum(), len(active), _SIZE_RATIO)
        return jax.vmap(choose)(active, found, jax.tree.map(jnp.zeros_like, found))


class Quadrature(Integrator):
    @property
    def noise(self) -> float:
        return 1e-6

    def points(self, density: Density, grid: Points) -> Points:
        return grid

    def over_links(self, work: Callable[..., "Decay"], active: Bool[Array, " link"], *stacks: Array) -> "Decay":
        """There are no chains, and on a CPU a loop over the links is quicker, to compile too."""
        return where_needed(active, work, *stacks)


class FineQuadrature(Quadrature):
    """For derivatives, which hold the grid still: it has so many points that moving it changes nothing."""

    @property
    def noise(self) -> float:
        return 1e3 * float(jnp.finfo(jnp.result_type(float)).eps)

    def rule(self, lags: int) -> Rule:
        return _stretched(4.5, 96)


class Sampler(Integrator):
    """Metropolis–Hastings chains, started at the grid's quantiles so that they need no burn-in.

    The same random numbers serve every link and every sweep, so the order of the links does not matter,
    and the noise of two bounds largely cancels when they are compared.
    """

    uniforms: Float[Leaf, "chain step 2"]
    width: float = 0.1

    @classmethod
    def seeded(cls, seed: int, chains: int = 32, steps: int = 8) -> "Sampler":
        return cls(np.random.default_rng(seed).random((chains, steps, 2)))

    @property
    def noise(self) -> float:
        return 1 / len(self.uniforms)  # the error in E[W] enters at second order, as 1 / effective samples

    def points(self, density: Density, grid: Points) -> Points:
        def log_density(beta: Scalar) -> Scalar:
            return density.log(jax.scipy.special.logit(beta))

        def run(start: Scalar, uniforms: Float[Array, "step 2"]) -> tuple[Array, Array]:
            def advance(chain: metropolis.Chain, pair: Array) -> tuple[metropolis.Chain, tuple[Array, Array]]:
                chain, accepted = metropolis.step(log_density, self.width, chain, pair)
                return chain, (chain.position, accepted)

            return lax.scan(advance, metropolis.Chain(start, log_density(start)), uniforms)[1]

        quantiles = (np.arange(len(self.uniforms)) + 0.5) / len(self.uniforms)
        below = jnp.cumsum(grid.weights) - grid.weights / 2
        crossed = (quantiles[:, None] - below[:-1]) / jnp.maximum(jnp.diff(below), 1e-30)
        starts = grid.logits[0] + jnp.clip(crossed, 0, 1) @ jnp.diff(grid.logits)
        betas, accepted = jax.vmap(run)(jax.nn.sigmoid(starts), self.uniforms)
        logits = jax.scipy.special.logit(betas.ravel())
        return Points(logits, jnp.full_like(logits, 1 / logits.size), accepted.mean(dtype=logits.dtype))


class Decay(eqx.Module):
    """What the other updates need from `q(β)`, for one link or for all."""

    mode: Float[Array, "*link"]
    bound_term: Float[Array, "*link"]  # log Z + ½ Σ α E[W]
    log_mean_weights: Float[Array, "*link block lag"]  # log E[W], by the integrator
    log_error: Float[Array, "*link block lag"]  # that, less log E[W] by quadrature
    slopes: Float[Array, "*link block lag"]  # how log E[W] changes as q slides along η
    drift: Float[Array, "*link"]  # how the bound changes then, apart from the effect of E[W] on q(w, σ)
    acceptance: Float[Array, "*link"]


def normalised(density: Density, integrator: Integrator, guess: Scalar) -> tuple[Scalar, Points, Scalar]:
    """The mode, a quadrature that is centred on it, and `KL(q ‖ p)`."""
    mode, sd = lax.stop_gradient(density).peak(lax.stop_gradient(guess))
    nodes, widths = integrator.rule(density.log_alpha.shape[-1])
    logits = mode + sd * nodes
    log_prior = log_uniform(logits) + jnp.log(sd * widths)
    log_mass = jax.nn.log_softmax(jax.vmap(density.log)(logits) + log_prior)
    grid = Points(logits, jnp.exp(log_mass), jnp.full_like(sd, jnp.nan))
    return mode, grid, grid.weights @ jnp.where(grid.weights > 0, log_mass - log_prior, 0)


def summarise(
    regression: Regression, integrator: Integrator, log_alpha: Float[Array, "block lag"], guess: Scalar
) -> Decay:
    """Normalise `p̂`, and take expectations with `integrator`."""
    density = Density(regression, log_alpha)
    mode, grid, divergence = normalised(density, integrator, guess)
    points, logits = integrator.points(density, grid), grid.logits

    at_mode = regression.log_weights(mode)

    def relative_weights(at: Points) -> Float[Array, "point block lag"]:
        ratio = jnp.minimum(regression.log_weights(at.logits) - at_mode, 50)  # no 0 · ∞ in the far tails
        return at.weights[:, None, None] * jnp.exp(ratio)

    # The scoring step always takes its direction from the grid: sampling noise would keep it from settling.
    tilted, (log_w, slopes) = relative_weights(grid), log_weights_and_slopes(regression, logits)
    tilted_slopes = (tilted * slopes).sum(0) / tilted.sum(0)
    jensen_gap = grid.weights @ slopes.sum((1, 2)) - tilted_slopes.sum()
    drift = jensen_gap / 2 - grid.weights @ jnp.tanh(logits / 2)
    log_mean = jnp.log(relative_weights(points).sum(0))
    log_error = log_mean - jnp.log(tilted.sum(0))
    # As ½ Σ E[log W] − KL(q ‖ p), the term has no large parts that cancel when α is far off.
    bound_term = grid.weights @ log_w.sum((1, 2)) / 2 - divergence
    return Decay(mode, bound_term, at_mode + log_mean, log_error, tilted_slopes, drift, points.acceptance)


def log_uniform(logit: Float[Array, " point"]) -> Float[Array, " point"]:
    """The prior on β, as a density in η: `β (1 − β)`."""
    return -2 * jax.nn.softplus(-logit) - logit


def _stretched(reach: float, points: int) -> Rule:
    """A trapezoid rule, stretched to reach exponential tails."""
    even, spacing = np.linspace(-reach, reach, points, retstep=True)
    return np.sinh(even), np.cosh(even) * spacing
