"""A maximum of the bound and its height, differentiated by the implicit function theorem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from jaxvbnet._numerics.linalg import inverse
from jaxvbnet._types import Scalar
from jaxvbnet._variational.elbo.families import Active, Family
from jaxvbnet._variational.regression import Regression

Vector = Float[Array, " parameter"]
Problem = tuple[Family, PyTree, Regression, Active]


@jax.custom_jvp
def optimum(family: Family, start: PyTree, regression: Regression, active: Active) -> PyTree:
    return _solve(family, start, regression, active)


@optimum.defjvp
def _optimum_slopes(primals: Problem, tangents: Problem) -> tuple[PyTree, PyTree]:
    (family, _, regression, active), state = primals, optimum(*primals)
    at, unravel = ravel_pytree(state)

    def residual(family: Family, regression: Regression) -> Vector:
        return _residual(family, unravel, regression, active, at)

    push = jax.jvp(residual, (family, regression), (tangents[0], tangents[2]))[1]
    return state, unravel(-_inverse_jacobian(family, unravel, regression, active, at) @ push)


@jax.custom_jvp
def highest_bound(family: Family, start: PyTree, regression: Regression, active: Active) -> Scalar:
    return family.bound(_solve(family, start, regression, active), regression, active)


@highest_bound.defjvp
def _highest_slope(primals: Problem, tangents: Problem) -> tuple[Scalar, Scalar]:
    """The state's own slope is zero at a maximum."""
    (family, _, regression, active), state = primals, optimum(*primals)

    def bound(family: Family, regression: Regression) -> Scalar:
        return family.bound(state, regression, active)

    value, slope = jax.jvp(bound, (family, regression), (tangents[0], tangents[2]))
    return value, slope


@jax.jit
def _solve(family: Family, start: PyTree, regression: Regression, active: Active) -> PyTree:
    """The fit of `infer`, and then Newton's steps for as long as they come closer."""
    rough = family.fitted(start, regression, active)
    if not family.newton_steps:
        return rough
    first, unravel = ravel_pytree(rough)
    problem = family, unravel, regression, active

    def safely_improved(at: Vector) -> Vector:
        return ravel_pytree(family.safely_improved(unravel(at), regression, active))[0]

    def improve(carry: tuple[Vector, Array, Array]) -> tuple[Vector, Array, Array]:
        at, _, count = carry
        residual = _residual(*problem, at)
        move = _inverse_jacobian(*problem, at) @ residual
        newton, before = at - move / jnp.maximum(jnp.abs(move).max(), 1), jnp.abs(residual).max()
        closer, far = jnp.abs(_residual(*problem, newton)).max() < before, before > jnp.finfo(at.dtype).eps ** 0.5
        following = lax.cond(~closer & far, safely_improved, lambda point: jnp.where(closer, newton, point), at)
        return following, far & jnp.any(following != at), count + 1

    def unfinished(carry: tuple[Vector, Array, Array]) -> Array:
        return carry[1] & (carry[2] < family.newton_steps)

    return unravel(lax.while_loop(unfinished, improve, (first, jnp.array(True), jnp.array(0)))[0])


def _residual(family: Family, unravel: Callable, regression: Regression, active: Active, at: Vector) -> Vector:
    state = unravel(at)
    return jnp.where(_is_unknown(family, state, active), ravel_pytree(family.residual(state, regression, active))[0], 0)


def _inverse_jacobian(
    family: Family, unravel: Callable, regression: Regression, active: Active, at: Vector
) -> Float[Array, "parameter parameter"]:
    """The other parameters stay as they are."""
    unknown = _is_unknown(family, unravel(at), active)
    jacobian = jax.jacfwd(lambda point: _residual(family, unravel, regression, active, point))(at)
    return inverse(jnp.where(unknown[:, None] & unknown[None], jacobian, jnp.eye(len(at))))


def _is_unknown(family: Family, state: PyTree, active: Active) -> Bool[Array, " parameter"]:
    def of_array(array: Array, unknown: bool) -> Bool[Array, " entry"]:
        return (active & unknown).repeat(array[0].size)

    return ravel_pytree(jax.tree.map(of_array, state, family.unknowns(state)))[0]
