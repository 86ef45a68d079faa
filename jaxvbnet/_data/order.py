"""An order of the channels that depends on their values alone, for all that would otherwise go by their position."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._data.dataset import Dataset

_ROUNDING = 1e-6  # in standard units


class ChannelOrder(NamedTuple):
    channels: Int[np.ndarray, " channel"]  # in that order; the nodes still come before the inputs
    originals: Int[np.ndarray, " channel"]  # the same for channels that differ only in unit, sign and offset

    @property
    def ranks(self) -> Int[np.ndarray, " channel"]:
        return np.argsort(self.channels)

    @property
    def copy_numbers(self) -> Int[np.ndarray, " channel"]:
        """Zero for the first of its copies in this order, one for the next, and so on."""
        ranks, firsts = self.ranks, np.full(len(self.channels), len(self.channels))
        np.minimum.at(firsts, self.originals, ranks)
        return ranks - firsts[self.originals]


def channel_order(dataset: Dataset) -> ChannelOrder:
    """By the size of one fixed projection of each. Only between copies do the units decide, and then the names."""
    count, experiments = len(dataset.channels), dataset.experiments
    projections = np.sum([_direction(len(series)) @ series for series in experiments], axis=0)
    sizes, originals, is_input = np.abs(projections), np.arange(count), np.arange(count) >= len(dataset.nodes)
    by_size = np.lexsort([sizes, is_input])
    close = (np.diff(sizes[by_size]) < _ROUNDING * np.sqrt(sum(dataset.samples))) & ~np.diff(is_input)
    for one, other in zip(by_size[:-1][close], by_size[1:][close], strict=True):
        sign = np.sign(projections[one] * projections[other])
        if all(np.abs(series[:, one] - sign * series[:, other]).max() < _ROUNDING for series in experiments):
            originals[other] = originals[one]
    names = np.array(list(map(str, dataset.channels)))
    keys = names, np.sign(projections), np.nan_to_num(dataset.centre), dataset.scale, sizes[originals], is_input
    return ChannelOrder(np.lexsort(keys), originals)


@lru_cache(maxsize=1)
def _direction(samples: int) -> Float[np.ndarray, " sample"]:
    """Cosines of such large angles are slow."""
    return np.cos(np.arange(samples) ** 2.0)
