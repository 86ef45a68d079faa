"""A joint model with values for all its parameters."""

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._system.linear_system import LinearSystem


class JointSystem(eqx.Module):
    """In standard units, around each experiment's levels. The states are the nodes, the inputs, and the hidden causes.

    state_i(t) = Σ responses[link, k] · state_j(t − k) + white noise, over the links j → i and the lags k from 0
    measured_i(t) = state_i(t) + the noises of `ADDED_NOISES`

    An own past is a link with nothing at lag 0. A hidden cause's noise has variance one. Inputs are known exactly.
    """

    targets: Int[np.ndarray, " link"]
    sources: Int[np.ndarray, " link"]
    responses: Float[np.ndarray, "link lag"]
    variances: Float[np.ndarray, "1+kind node"]  # of the noise that drives each node, then of each added kind, or zero
    inputs: int = eqx.field(static=True)
    causes: int = eqx.field(static=True)

    @property
    def nodes(self) -> int:
        return self.variances.shape[1]

    @property
    def channels(self) -> int:
        return self.nodes + self.inputs

    def by_lag(self) -> Float[np.ndarray, "lag state state"]:
        """As [lag, target, source]."""
        states = self.channels + self.causes
        matrices = np.zeros((self.responses.shape[1], states, states))
        matrices[:, self.targets, self.sources] = self.responses.T
        return matrices

    def linear(self) -> LinearSystem:
        return self.with_draws(self.responses[None], self.variances[None])

    def with_draws(
        self, responses: Float[np.ndarray, "draw link lag"], variances: Float[np.ndarray, "draw 1+kind node"]
    ) -> LinearSystem:
        variances = np.pad(variances, [(0, 0), (0, 0), (0, self.inputs + self.causes)])
        variances[:, 0, self.channels :] = 1
        return LinearSystem(self.targets, self.sources, responses, variances)
