"""What backward selection needs from a way of fitting one structure."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree
from scipy.special import logit

from jaxvbnet._numerics.linalg import eigh
from jaxvbnet._types import Leaf
from jaxvbnet._variational.kernels.base import Kernel, correlations, log_variances
from jaxvbnet._variational.kernels.tc import TC
from jaxvbnet._variational.regression import Regression

FIRST_DECAY = 0.6  # from which a fit starts that knows nothing of the responses


class Structure(NamedTuple):
    """A set of links with a prior for each: how one stage hands its answer to the next."""

    active: Bool[Leaf, " link"]
    log_scale: Float[Leaf, " link"]  # log λ
    logits: Float[Leaf, "link parameter"]  # of where each β lies in its range

    @classmethod
    def first(cls, active: Bool[Array, " link"], kernel: Kernel) -> "Structure":
        logits = jnp.full((len(active), len(kernel.ranges)), logit(FIRST_DECAY), float)
        return cls(active, jnp.zeros(len(active)), logits)


class Candidate(eqx.Module):
    """One fitted structure."""

    structure: Structure
    bound: Float[Leaf, ""]  # what structures are compared by
    responses: Float[Leaf, "link block lag"]  # E[w]
    noise_variance: Float[Leaf, ""]  # 1 / E[σ]
    acceptance: Float[Leaf, " link"]


class Outcome(eqx.Module):
    candidate: Candidate
    warm_start: PyTree  # for the fit of a similar structure
    strength: Float[Array, " link"]  # the weakest link is the first to leave
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


class Fitter(eqx.Module):
    kernel: Kernel = TC()
    tolerance: Float[Leaf, ""] = 1e-3  # nats
    max_iterations: Int[Leaf, ""] = 500

    ranks_once: ClassVar[bool] = True  # whether the strengths in the full structure decide the whole path

    def basis(self, lags: int) -> Float[np.ndarray, "lag lag"]:
        """`B`, where the regression is on `v = B⁻¹ w`: the identity, or the running sum."""
        return np.eye(lags)

    def prior_root(self, regression: Regression, logits: Float[Array, " parameter"]) -> Float[Array, "block lag lag"]:
        """`R`, where `R Rᵀ` is the kernel in that basis."""
        lags = regression.cross.shape[-1]
        values, vectors = eigh(correlations(self.kernel, logits, lags))
        sd = jnp.exp(log_variances(self.kernel, logits, lags) / 2)
        return (regression.used * sd[None])[:, :, None] * (vectors * jnp.sqrt(jnp.maximum(values, 0))[None])[None]

    @abc.abstractmethod
    def cold_start(self, regression: Regression, structure: Structure) -> PyTree: ...

    @abc.abstractmethod
    def run(self, regression: Regression, active: Bool[Array, " link"], start: PyTree) -> Outcome: ...


def response_norms(responses: Float[Array, "link block lag"]) -> Float[Array, " link"]:
    """Algorithm 2's measure of a link's strength."""
    return jnp.linalg.norm(responses, axis=2).sum(1)
