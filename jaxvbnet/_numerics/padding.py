"""Sizes that many data share, so that they share compiled programs too."""

import numpy as np

_MANY_NODES, _MANY_VALUES = 1000, 2_000_000  # with fewer of both, NumPy is done before the programs are compiled


def is_large(samples: int, nodes: int) -> bool:
    return nodes >= _MANY_NODES or samples * nodes >= _MANY_VALUES


def padded_size(count: int) -> int:
    """Eight sizes to a doubling."""
    step = 1 << max(int(count).bit_length() - 4, 0)
    return step * -(-count // step)


def doubled(size: int, needed: int) -> int:
    """Until it holds what is needed."""
    while size < needed:
        size *= 2
    return size


def padded(values: np.ndarray, size: int, axis: int, dtype: type | None = None) -> np.ndarray:
    """With zeros at the end."""
    result = np.zeros_like(values, dtype, order="C", shape=(*values.shape[:axis], size, *values.shape[axis + 1 :]))
    result[tuple(map(slice, values.shape))] = values
    return result
