"""Give a node back the first samples of each experiment, as far as its responses can do without a full past."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import chdtri

from jaxvbnet._regression.search.responses import Responses
from jaxvbnet._regression.statistics.gram import Moments, initial_rows
from jaxvbnet._variational.regression import Regression

_NEGLIGIBLE = 0.1  # of the noise variance
_FALSE_ALARM = 1e-4


def memory(beyond: Float[Array, " lag"], noise_variance: Float[Array, ""]) -> Int[Array, ""]:
    """The fewest lags that leave out only a negligible part of the prediction, given its variance `beyond` each."""
    return 1 + jnp.max((beyond > _NEGLIGIBLE * noise_variance) * jnp.arange(len(beyond)))


def first_usable(
    regression: Regression, moments: Moments, is_target: Bool[Array, " column"], responses: Responses
) -> Int[Array, "block experiment"]:
    """For each experiment, the first row from which the past is long enough and the errors are no larger than later.

    An experiment that starts far from rest has errors at first that no source explains.
    """
    # Not a `vmap`: for one column and two blocks, its code for AVX-512 makes the compiler abort the process.
    initial = jax.lax.map(lambda block: initial_rows(*block), (moments, regression.lags))
    errors = initial[..., 0] @ is_target.astype(float) - jnp.einsum("benck,cbk->ben", initial[..., 1:], responses.mean)
    noise_variance = 2 * regression.noise_rate(responses.sum_of_squares) / regression.rows
    row = np.arange(errors.shape[2])
    squares = errors**2 @ np.tri(len(row)) / ((1 + _NEGLIGIBLE) * noise_variance)  # from each row on
    limits = jnp.asarray(chdtri(row + 1, _FALSE_ALARM))[jnp.maximum(regression.lags[:, None] - row[None] - 1, 0)]
    last_too_large = jnp.max((squares > limits[:, None]) * (row + 1)[None, None], axis=2)
    return jnp.maximum(memory(responses.beyond / regression.rows, noise_variance), last_too_large)
