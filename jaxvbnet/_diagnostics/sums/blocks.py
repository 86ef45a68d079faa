"""Blocks of nodes and padded rows, whose few shapes let records of about one size share their programs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Int

from jaxvbnet._diagnostics.sums.rows import Rows
from jaxvbnet._numerics.padding import padded, padded_size
from jaxvbnet._runtime.devices import shared_by_calls
from jaxvbnet._runtime.executors.base import Executor

Result = TypeVar("Result")

_VALUES_A_BLOCK, _MOST_NODES = 2**18, 256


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
