"""Pure functions from data to links and to the bound of a whole network, for `jit`, `vmap`, `grad` and sharding.

They compute in the caller's precision: call `jax.config.update("jax_enable_x64", True)` first.
"""

from jaxvbnet._functional.bound import bound, initial_state, optimal_state
from jaxvbnet._functional.fit import fit
from jaxvbnet._functional.result import Fit, ResidualTests, Status

__all__ = ["Fit", "ResidualTests", "Status", "bound", "fit", "initial_state", "optimal_state"]
