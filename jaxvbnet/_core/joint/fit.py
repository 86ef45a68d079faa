"""One joint structure's fit by damped Fisher scoring, its evidence by Laplace's formula, and what other links offer."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._core.joint import whittle
from jaxvbnet._core.joint.whittle import JointModel, Local, Pairs
from jaxvbnet._core.linalg import blank_like, cholesky, choose, inverse_transposed
from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._types import Leaf, Scalar

_TOLERANCE = 0.05  # nats that a further step expects
_MOST_ITERATIONS, _SHORTEST_STEP = 40, 1e-2
_LONGEST_MOVE = 1.5  # prior standard deviations, for any parameter in one step
_UNSTABLE = 0.15  # of `log_gain`; bands that are wider than a sharp resonance leave an error of a few hundredths
_FEWEST_ITERATIONS, _OPTIMISM = 3, 4.0  # a fit is given up once so many times its expected gain falls short


class Point(NamedTuple):
    white: Float[Leaf, " parameter"]
    log_density: Float[Leaf, ""]  # of the posterior, up to a constant
    log_evidence: Float[Leaf, ""]
    step: Float[Leaf, " parameter"]
    expected_gain: Float[Leaf, ""]


class JointFit(NamedTuple):
    best: Point
    iterations: Int[Leaf, ""]
    converged: Bool[Leaf, ""]


class Offers(NamedTuple):
    """The quadratic model of the likelihood in further links, with the fitted parameters free to adapt."""

    gradient: Float[Leaf, "candidate lag"]
    information: Float[Leaf, "candidate lag lag"]
    coupling: Float[Leaf, "candidate lag parameter"]  # how far each fitted parameter gives way
    covariance_root: Float[Leaf, "parameter parameter"]  # of the fitted parameters


class Screened(NamedTuple):
    scores: Float[Leaf, " candidate"]


def fit(
    spectra: BandSpectra, model: JointModel, start: Float[Array, " parameter"], needed: Float[Leaf, ""]
) -> JointFit:
    """A fit ends early if its evidence has no prospect of reaching `needed`."""
    Carry = tuple[Point, Scalar, Int[Array, ""]]

    def converged(best: Point, step_size: Scalar) -> Bool[Array, ""]:
        return (best.expected_gain < _TOLERANCE) | (step_size < _SHORTEST_STEP)

    def unfinished(carry: Carry) -> Bool[Array, ""]:
        best, step_size, count = carry
        hopeless = (count >= _FEWEST_ITERATIONS) & (best.log_evidence + _OPTIMISM * best.expected_gain < needed)
        failed = (count > 0) & (best.log_density == -jnp.inf)
        return ~(converged(best, step_size) | hopeless | failed) & (count < _MOST_ITERATIONS)

    def advance(carry: Carry) -> Carry:
        best, step_size, count = carry
        tried = evaluate(spectra, model, best.white + step_size * best.step)
        accepted = tried.log_density > best.log_density
        return (
            choose(accepted, tried, best),
            jnp.where(accepted, jnp.minimum(2 * step_size, 1), step_size / 3),
            count + 1,
        )

    blank = blank_like(evaluate, spectra, model, start)
    endless = blank.log_density + jnp.inf
    first = Point(start, -endless, -endless, blank.step, endless), blank.log_density + 1, jnp.array(0)
    best, step_size, count = lax.while_loop(unfinished, advance, first)
    return JointFit(best, count, converged(best, step_size))


def evaluate(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"]) -> Point:
    """The density is −∞ for an unstable model, and after a numerical failure."""
    at = whittle.local(spectra, model, white)
    slopes, factor = (
        gradient(spectra, model, at) - white,
        cholesky(information(spectra, model, at) + jnp.eye(len(white))),
    )
    step = cho_solve((factor, True), slopes)
    log_density, gain = at.log_likelihood - white @ white / 2, slopes @ step / 2
    log_density = jnp.where((at.log_gain < _UNSTABLE) & jnp.isfinite(log_density + gain), log_density, -jnp.inf)
    log_evidence = log_density - jnp.log(jnp.diagonal(factor)).sum()
    return Point(white, log_density, log_evidence, step / jnp.maximum(jnp.abs(step).max() / _LONGEST_MOVE, 1), gain)


def gradient(spectra: BandSpectra, model: JointModel, at: Local) -> Float[Array, " parameter"]:
    by_lag = whittle.link_gradient(spectra, at, model.links, model.roots.shape[1])
    return jnp.append(jnp.einsum("lk,lkr->lr", by_lag, model.roots), whittle.variance_gradient(spectra, at))


def information(spectra: BandSpectra, model: JointModel, at: Local) -> Float[Array, "parameter parameter"]:
    of_links = lax.collapse(model.roots.mT @ _with_parameters(spectra, model, at, model.links), 0, 2)
    beside = of_links[:, len(of_links) :].T
    return jnp.concatenate([of_links, jnp.concatenate([beside, whittle.variance_information(spectra, at)], axis=1)])


def offers(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs) -> Offers:
    at, lags = whittle.local(spectra, model, white), model.roots.shape[1]
    root = inverse_transposed(cholesky(information(spectra, model, at) + jnp.eye(len(white))))
    shared = _with_parameters(spectra, model, at, candidates) @ root
    left_over = (gradient(spectra, model, at) - white) @ root  # a fit stops a little short of the optimum
    return Offers(
        whittle.link_gradient(spectra, at, candidates, lags) - shared @ left_over,
        whittle.own_information(spectra, at, candidates, lags) - shared @ shared.mT,
        shared @ root.T,
        root,
    )


def screened(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"], candidates: Pairs) -> Screened:
    """The score statistic of each candidate's best single lag, with the fitted parameters held still."""
    at, lags = whittle.local(spectra, model, white), model.roots.shape[1]
    curvature = jnp.diagonal(whittle.own_information(spectra, at, candidates, lags), axis1=1, axis2=2)
    return Screened(jnp.max(whittle.link_gradient(spectra, at, candidates, lags) ** 2 / (curvature + 1), axis=1))


def _with_parameters(
    spectra: BandSpectra, model: JointModel, at: Local, links: Pairs
) -> Float[Array, "link lag parameter"]:
    """The information between each lag of `links` and the model's parameters."""
    lags = model.roots.shape[1]
    with_links = jnp.einsum(
        "abkl,blr->akbr", whittle.link_information(spectra, at, links, model.links, lags), model.roots
    )
    return jnp.concatenate(
        [lax.collapse(with_links, 2), whittle.mixed_information(spectra, at, links, lags).mT], axis=2
    )
