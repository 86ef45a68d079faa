"""The bounds that the fits raise, as differentiable functions of the parameters of `q(λ) q(β)`."""

import abc
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float, PyTree

from jaxvbnet._numerics.loops import choose
from jaxvbnet._types import Leaf, Scalar
from jaxvbnet._variational import state as diagonal
from jaxvbnet._variational.decay import FineQuadrature
from jaxvbnet._variational.dense import variational as dense
from jaxvbnet._variational.fit import TCFitter, fit
from jaxvbnet._variational.fitter import FIRST_DECAY, Structure
from jaxvbnet._variational.kernels import tc
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.regression import Regression

Active = Bool[Array, " link"]

_SWEEPS = 100


class State(eqx.Module):
    """`q(λ) q(β)` of each link. `q(w, σ)` is always at its optimum given these, so it needs no parameters.

    Attributes:
        log_scale: `log E[λ]`.
        logit_decay: Where `q(β)` lies, as logit β.
        log_moments: Its shape: `q(β) ∝ Π W^½ exp(−½ α W)`, with `α = exp(log_moments) / W(logit_decay)`.
    """

    log_scale: Float[Leaf, "*batch link"]
    logit_decay: Float[Leaf, "*batch link"]
    log_moments: Float[Leaf, "*batch link lag"]


def state_at(links: int, lags: int, scale: Leaf = 1.0, decay: Leaf = FIRST_DECAY) -> State:
    each = jnp.ones(links)
    return State(jnp.log(jnp.asarray(scale) * each), logit(jnp.asarray(decay) * each), jnp.zeros((links, lags)))


class Family(eqx.Module):
    """A form of `q(λ) q(β)`. Each array of its state has a leading axis of links."""

    newton_steps: int = eqx.field(static=True, default=30, kw_only=True)  # at most, after the fit of `infer`

    def basis(self, lags: int) -> Float[np.ndarray, "lag lag"]:
        """That of the regression."""
        return np.eye(lags)

    @abc.abstractmethod
    def initial(self, links: int, blocks: int, lags: int) -> PyTree: ...

    @abc.abstractmethod
    def bound(self, state: PyTree, regression: Regression, active: Active) -> Scalar: ...

    @abc.abstractmethod
    def fitted(self, state: PyTree, regression: Regression, active: Active) -> PyTree:
        """Where the fit of `infer` ends."""

    def residual(self, state: PyTree, regression: Regression, active: Active) -> PyTree:
        """It is zero at a maximum."""
        return jax.grad(self.bound)(state, regression, active)

    def unknowns(self, state: PyTree) -> PyTree:
        """True for the arrays that the residual determines."""
        return jax.tree.map(lambda _: True, state)

    def safely_improved(self, state: PyTree, regression: Regression, active: Active) -> PyTree:
        """For when a step of Newton's comes no closer."""
        return state


class TCFamily(Family):
    """Algorithm 1's, in which `q(β)` has a free form. With several blocks, their lags lie end to end in the state."""

    def basis(self, lags: int) -> Float[np.ndarray, "lag lag"]:
        return tc.basis(lags)

    def initial(self, links: int, blocks: int, lags: int) -> State:
        return state_at(links, blocks * lags)

    def evaluated(self, state: State, regression: Regression, active: Active) -> diagonal.State:
        return diagonal.evaluate(regression, FineQuadrature(), active, _factors(state, regression))

    def bound(self, state: State, regression: Regression, active: Active) -> Scalar:
        return self.evaluated(state, regression, active).bound

    def fitted(self, state: State, regression: Regression, active: Active) -> State:
        fitter = TCFitter(tolerance=FineQuadrature().noise, integrator=FineQuadrature())
        found = fit(regression, fitter, active, _factors(state, regression)).state
        return _state(replace(found.factors, logit=jnp.where(active, found.decay.mode, state.logit_decay)), regression)

    def swept(self, state: State, regression: Regression, active: Active) -> State:
        factors = diagonal.plain_update(regression, self.evaluated(state, regression, active))
        return jax.vmap(choose)(active, _state(replace(factors, logit=state.logit_decay), regression), state)

    def residual(self, state: State, regression: Regression, active: Active) -> State:
        """The change by one sweep. The bound itself is all but flat in most of the moments."""
        return jax.tree.map(jnp.subtract, self.swept(state, regression, active), state)

    def unknowns(self, state: State) -> PyTree:
        return jax.tree.unflatten(jax.tree.structure(state), [True, False, True])

    def safely_improved(self, state: State, regression: Regression, active: Active) -> State:
        return lax.fori_loop(0, _SWEEPS, lambda _, at: self.swept(at, regression, active), state)


class DenseFamily(Family):
    """For any kernel: each `q(β)` is a Gaussian in logit β."""

    kernel: Kernel

    def initial(self, links: int, blocks: int, lags: int) -> dense.Factors:
        return dense.first_factors(self.kernel, lags, Structure.first(jnp.ones(links, bool), self.kernel))

    def bound(self, state: dense.Factors, regression: Regression, active: Active) -> Scalar:
        return dense.bound_at(self.kernel, regression, active, state).bound

    def fitted(self, state: dense.Factors, regression: Regression, active: Active) -> dense.Factors:
        return dense.DenseFitter(self.kernel, tolerance=1e-6).run(regression, active, state).warm_start


def _factors(state: State, regression: Regression) -> diagonal.Factors:
    log_weights = regression.log_weights(state.logit_decay)
    return diagonal.Factors(
        state.log_scale, state.log_moments.reshape(log_weights.shape) - log_weights, state.logit_decay
    )


def _state(factors: diagonal.Factors, regression: Regression) -> State:
    return State(
        factors.log_scale, factors.logit, lax.collapse(factors.log_alpha + regression.log_weights(factors.logit), 1)
    )
