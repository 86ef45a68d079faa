"""One joint structure's fit by damped Fisher scoring, and its evidence by Laplace's formula.

The information costs more than the gradient, so between its evaluations a few secants (L-BFGS) keep it up to date.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._joint.likelihood import whittle
from jaxvbnet._joint.likelihood.derivatives import gradient, information, products
from jaxvbnet._joint.likelihood.whittle import Fourier, JointModel
from jaxvbnet._numerics.linalg import cholesky
from jaxvbnet._numerics.loops import choose
from jaxvbnet._types import Leaf, Scalar

Vector = Float[Array, " parameter"]

_TOLERANCE, _SHARE = 1e-3, 0.01  # what a further step may expect: in nats a parameter, or of the lead over `needed`
_SHORTEST_STEP = 1e-2
_LONGEST_MOVE = 1.5  # prior standard deviations, for any parameter in one step
_TO_THE_EDGE = 0.7  # the share of the way to a unit root that one link may go in one step
_SECANTS, _PARAMETERS_A_SECANT = 3, 200  # at least; a large structure's information is worth more of them
_CONTRACTION = 0.8  # the expected gain must fall by this factor in each step
_FAR = 15  # tolerances from the optimum; such a fit may take three times its iterations
_TRUSTED = 5  # tolerances; so much of the gain that a further step expects is counted
_FEWEST_ITERATIONS, _OPTIMISM = 2, 4.0  # a fit is given up once so many times its expected gain falls short


class JointFit(NamedTuple):
    white: Float[Leaf, " parameter"]
    log_density: Float[Leaf, ""]  # of the posterior, up to a constant; −∞ if no stable point was found
    log_evidence: Float[Leaf, ""]
    iterations: Int[Leaf, ""]
    converged: Bool[Leaf, ""]
    blocked: Bool[Leaf, ""]  # even the shortest step that was tried would have made the model unstable


class _Curvature(NamedTuple):
    factor: Float[Array, "parameter parameter"]  # Cholesky's, of the posterior's precision
    moves: Float[Array, "secant parameter"]  # since then, the latest first; zero if there were fewer
    changes: Float[Array, "secant parameter"]  # the fall in the slopes along each
    age: Int[Array, ""]

    @classmethod
    def of(cls, factor: Float[Array, "parameter parameter"], secants: int) -> "_Curvature":
        none = jnp.zeros((secants, len(factor)))
        return cls(factor, none, none, jnp.array(0))

    def after(self, move: Vector, change: Vector) -> "_Curvature":
        concave = move @ change > 0
        moves, changes = (
            jnp.vstack([new * concave, old[:-1]]) for new, old in zip((move, change), self[1:3], strict=True)
        )
        return _Curvature(self.factor, moves, changes, self.age + 1)

    def solve(self, slopes: Vector) -> Vector:
        products = jnp.sum(self.moves * self.changes, axis=1)
        inverses, shares = 1 / jnp.where(products > 0, products, jnp.inf), []
        for move, change, inverse in zip(self.moves, self.changes, inverses, strict=True):
            shares.append(inverse * (move @ slopes))
            slopes -= shares[-1] * change
        step = cho_solve((self.factor, True), slopes)
        for k in reversed(range(len(self.moves))):
            step += (shares[k] - inverses[k] * (self.changes[k] @ step)) * self.moves[k]
        return step

    @property
    def log_volume(self) -> Scalar:
        return -jnp.log(jnp.diagonal(self.factor)).sum()


class _State(NamedTuple):
    white: Vector
    log_density: Scalar
    slopes: Vector
    step: Vector
    loop_gains: Float[Array, " link"]
    curvature: _Curvature
    step_size: Scalar
    settled: Bool[Array, ""]
    iterations: Int[Array, ""]
    blocked: Bool[Array, ""]


def fit(
    spectra: BandSpectra, model: JointModel, start: Vector, needed: Float[Leaf, ""], most: Int[Leaf, ""]
) -> JointFit:
    """A fit is rough if its evidence is far above `needed`, or has no prospect of reaching it."""

    (links, _, rank), no, fourier = model.roots.shape, jnp.array(False), Fourier.of(spectra, model)
    size = links * rank + model.log_sds.size  # free or not, so that leaving out the others changes no step
    least, secants = _TOLERANCE * size, max(_SECANTS, size // _PARAMETERS_A_SECANT)

    def unfinished(now: _State) -> Bool[Array, ""]:
        prospect = now.log_density + now.curvature.log_volume + _OPTIMISM * now.slopes @ now.step / 2
        hopeless = (now.iterations >= _FEWEST_ITERATIONS) & (prospect < needed)
        failed = (now.iterations > 0) & (now.log_density == -jnp.inf)
        late = (now.iterations >= most) & ((now.slopes @ now.step / 2 < _FAR * least) | (now.iterations >= 3 * most))
        return ~(now.settled | hopeless | failed | late)

    def advance(now: _State) -> _State:
        white = now.white + _shortened(model, now.step, now.step_size, now.loop_gains)
        at = whittle.local(spectra, model, fourier, white)
        log_density, slopes = at.log_likelihood - white @ white / 2, gradient(spectra, model, fourier, at) - white
        accepted = at.stable & (log_density > now.log_density)
        updated = now.curvature.after(white - now.white, now.slopes - slopes)
        lead = jnp.nan_to_num(log_density + updated.log_volume - needed, posinf=0)
        tolerance, step = jnp.maximum(least, _SHARE * lead * (now.iterations > 0)), updated.solve(slopes)
        settled = (slopes @ step / 2 < tolerance) & (now.iterations > 0)

        def renewed() -> tuple[_Curvature, Vector]:
            factor = cholesky(information(spectra, model, fourier, products(spectra, at)) + jnp.eye(len(white)))
            return _Curvature.of(factor, secants), cho_solve((factor, True), slopes)

        stalled = slopes @ step > _CONTRACTION * now.slopes @ now.step  # far from the optimum, secants mislead
        stale = settled | stalled | (updated.age > len(updated.moves)) | (now.step_size < 1) | (now.iterations == 0)
        curvature, step = lax.cond(accepted & stale, renewed, lambda: (updated, step))
        settled = stale & (slopes @ step / 2 < tolerance * (1 + 2 * settled))
        longer, shorter, count = jnp.minimum(2 * now.step_size, 1), now.step_size / 3, now.iterations + 1
        return choose(
            accepted & jnp.isfinite(slopes @ step),
            _State(white, log_density, slopes, step, at.loop_gains, curvature, longer, settled, count, no),
            now._replace(step_size=shorter, settled=shorter < _SHORTEST_STEP, iterations=count, blocked=~at.stable),
        )

    zero, one, flat = jnp.zeros_like(start), jnp.ones_like(start[0]), _Curvature.of(jnp.eye(len(start)), secants)
    first = _State(start, -jnp.inf * one, zero, zero, jnp.zeros(len(model.roots)), flat, one, no, jnp.array(0), no)
    last = lax.while_loop(unfinished, advance, first)
    log_evidence = (
        last.log_density + last.curvature.log_volume + jnp.minimum(last.slopes @ last.step / 2, _TRUSTED * least)
    )
    return JointFit(
        last.white, last.log_density, log_evidence, last.iterations, last.settled, last.blocked & last.settled
    )


def _shortened(model: JointModel, step: Vector, size: Scalar, loop_gains: Float[Array, " link"]) -> Vector:
    """Each node's part by what it needs, so that one node does not hold all others back.

    Beyond a unit root lies a mirror image that fits as well but is unstable, and a long step could land there.
    """
    (kinds, nodes), targets, rank = model.log_sds.shape, model.links.targets, model.roots.shape[2]
    owners = jnp.append(targets[model.free // rank], jnp.tile(jnp.arange(nodes), kinds))
    excess = jnp.ones(owners.size).at[owners].max(jnp.abs(step) / _LONGEST_MOVE)
    excess = excess.at[targets].max(model.responses(step).sum(axis=1) * loop_gains / _TO_THE_EDGE)
    return step * jnp.minimum(size / excess, jnp.where(size < 1, size / excess.max(), 1))[owners]
