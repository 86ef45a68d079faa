"""The variational bound of one node, as pure functions for `jit`, `grad`, `hessian` and `vmap`.

They compute in the caller's precision: call `jax.config.update("jax_enable_x64", True)` first.
"""

from jaxvbnet._variational.elbo.bound import Posterior, bound, converged_bound, fit, init, posterior, update
from jaxvbnet._variational.elbo.data import Data, Prior, lagged
from jaxvbnet._variational.elbo.families import State

__all__ = [
    "Data",
    "Posterior",
    "Prior",
    "State",
    "bound",
    "converged_bound",
    "fit",
    "init",
    "lagged",
    "posterior",
    "update",
]
