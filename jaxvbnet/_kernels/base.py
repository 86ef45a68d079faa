"""What the rest of the library needs from a kernel."""

import abc

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int


class Kernel(eqx.Module):
    """A covariance `K(β) = B diag(1 / W(β)) Bᵀ` over lags, whose basis `B` does not depend on β.

    The library works on `v = B⁻¹ w`, whose prior is diagonal, so neither `K` nor `K⁻¹` is formed.
    """

    @abc.abstractmethod
    def basis(self, lags: int) -> Float[np.ndarray, "lag lag"]:
        """`B`, which turns `v` into the impulse response `w`."""

    @abc.abstractmethod
    def log_weights(
        self, logit: Float[Array, "*#batch"], lag: Int[Array, "*#batch"], lags: Int[Array, "*#batch"]
    ) -> Float[Array, "*batch"]:
        """`log W` at `lag` (from 1) of a response that is `lags` long, for `β = sigmoid(logit)`."""
