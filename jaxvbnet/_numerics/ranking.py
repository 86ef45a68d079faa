"""The few highest of many scores."""

import numpy as np
from jaxtyping import Float, Int

_GROUPS_A_PLACE, _FEWEST_MEMBERS = 8, 8


def highest(scores: Float[np.ndarray, " source"], count: int) -> Int[np.ndarray, " place"]:
    """Their places, sorted. NaN counts as the lowest.

    Of many, only those are ranked that reach the maximum of one of the `count` best groups.
    """
    groups = _GROUPS_A_PLACE * max(count, 16)
    if count and (members := len(scores) // groups) >= _FEWEST_MEMBERS:
        maxima = np.fmax.reduce(scores[: members * groups].reshape(members, groups), initial=-np.inf)
        places = np.flatnonzero(scores >= np.partition(maxima, -count)[-count])
        if len(places) >= count:
            return places[_ranked(scores[places], count)]
    return _ranked(scores, count)


def _ranked(scores: Float[np.ndarray, " source"], count: int) -> Int[np.ndarray, " place"]:
    return np.sort(np.argpartition(-scores, min(count, len(scores) - 1))[:count])
