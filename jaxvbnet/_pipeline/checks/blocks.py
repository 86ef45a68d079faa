"""Blocks of nodes and padded rows, whose few shapes let records of about one size share their programs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Int

from jaxvbnet._core.checks.rows import Rows
from jaxvbnet._runtime.devices import shared_by_calls
from jaxvbnet._runtime.executors.base import Executor

Result = TypeVar("Result")

_MANY_NODES, _MANY_VALUES = 1000, 2_000_000  # with fewer of both, NumPy is done before the programs are compiled
_VALUES_A_BLOCK, _MOST_NODES = 2**18, 256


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


def rows_of(samples: Sequence[int]) -> Rows:
    size, lengths = padded_size(sum(samples)), np.array(samples, np.int32)
    experiment = padded(np.repeat(np.arange(len(samples), dtype=np.int32), samples), size, 0)
    ages = np.arange(size, dtype=np.int32) - (np.cumsum(lengths, dtype=np.int32) - lengths)[experiment]
    ages[sum(samples) :] = -1
    return Rows(ages, experiment, lengths)


def blocks_of(nodes: int, values: int) -> Int[np.ndarray, "block node"]:
    """For nodes that take so many `values` each. The last block is filled up with the last node."""
    size = min(1 << max((_VALUES_A_BLOCK // values).bit_length() - 1, 0), _MOST_NODES, nodes)
    return np.minimum(np.arange(size * -(-nodes // size), dtype=np.int32), nodes - 1).reshape(-1, size)


def mapped(
    executor: Executor, work: Callable[..., Result], shared: tuple[object, ...], items: Sequence[Any]
) -> list[Result]:
    results: dict[int, Result] = {}
    executor.run(work, shared, items, results.update)
    return [results[number] for number in range(len(items))]


@dataclass(frozen=True, eq=False)
class Resident:
    """An array that all blocks need. Each process puts it on its devices once."""

    values: np.ndarray

    @cached_property
    def on_devices(self) -> Any:  # noqa: ANN401
        return shared_by_calls(self.values)
