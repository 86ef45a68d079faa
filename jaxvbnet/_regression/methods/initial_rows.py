"""Give a target back the first samples of each experiment, as far as its responses can do without a full past."""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import chdtri

from jaxvbnet._regression.search.responses import Responses
from jaxvbnet._regression.statistics.stack import Stack, Starts

_NEGLIGIBLE = 0.1  # of the noise variance
_FALSE_ALARM = 1e-4


def memory(
    beyond: Float[np.ndarray, "node lag"], noise_variance: Float[np.ndarray, " node"]
) -> Int[np.ndarray, " node"]:
    """The fewest lags that leave out only a negligible part of the prediction, given its variance `beyond` each."""
    return 1 + np.max((beyond > _NEGLIGIBLE * noise_variance[:, None]) * np.arange(beyond.shape[1]), axis=1)


def first_usable(stack: Stack, responses: Responses) -> list[Starts]:
    """For each experiment, the first row from which the past is long enough and the errors are no larger than later.

    An experiment that starts far from rest has errors at first that no source explains. Rows with weights, or
    with a link that has a dead time, are never given back.
    """
    targets, lags, none = stack.targets, stack.cache.lags, np.zeros(0, int)
    if stack.initial is None:
        return [none] * len(targets)
    initial, is_target = stack.initial, np.array([own.is_target for own in targets])
    nodes, blocks, experiments, rows = initial.shape[:4]
    present = np.broadcast_to(is_target[:, None, :, None], (nodes, blocks, is_target.shape[1], 1))
    filters = np.concatenate([present, -responses.mean.swapaxes(1, 2)], axis=3).reshape(nodes, blocks, -1, 1)
    errors = (initial.reshape(nodes, blocks, experiments * rows, -1) @ filters).reshape(initial.shape[:4])
    remaining = (lags[:, None] - np.arange(rows))[:, None]  # initial rows, from each one on
    regression = stack.regression
    noise_variance = (2 * regression.noise_prior.rate + np.maximum(responses.sum_of_squares, 0)) / regression.rows
    squares = np.where(remaining > 0, errors**2, 0) / ((1 + _NEGLIGIBLE) * noise_variance[:, None, None, None])
    too_large = np.cumsum(squares[..., ::-1], axis=3)[..., ::-1] > chdtri(np.maximum(remaining, 1), _FALSE_ALARM)
    shortest = memory(responses.beyond / regression.rows[:, None], noise_variance)
    starts = np.maximum(shortest[:, None, None], np.max(too_large * np.arange(1, rows + 1), axis=3))
    pairs = zip(targets, starts, strict=True)
    return [own[target.cache.layout.places] if target.orders is None else none for target, own in pairs]
