"""The tuned/correlated kernel, `K[t, s] = β^max(t, s)`."""

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxvbnet._kernels.base import Kernel


class TC(Kernel):
    """Smooth, exponentially decaying responses: the differences `v_j = w_j − w_{j+1}` are independent."""

    def basis(self, lags: int) -> Float[np.ndarray, "lag lag"]:
        return np.triu(np.ones((lags, lags)))

    def log_weights(
        self, logit: Float[Array, "*#batch"], lag: Int[Array, "*#batch"], lags: Int[Array, "*#batch"]
    ) -> Float[Array, "*batch"]:
        """`W_j = 1 / (β^j (1 − β))`, without the factor `1 − β` at the last lag."""
        minus_log_beta = jax.nn.softplus(-logit)
        return lag * minus_log_beta + (lag < lags) * (minus_log_beta + logit)
