"""Forbidden and required links, as prior odds."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxvbnet._data.containers.foreign import library_of
from jaxvbnet._data.containers.levels import is_positional, numbers_as_names
from jaxvbnet._data.frames import Names, check_same_columns
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._errors import InputError, listing, warn
from jaxvbnet._model.delays.dead_times import Delays
from jaxvbnet._numerics.namespaces import numpy_of
from jaxvbnet._types import Leaf

# The search multiplies the k-th parent's odds by k. The number of parents is then about geometric, with mean 2.
_FURTHER_PARENT = 2 / 3

Mask = Bool[np.ndarray, "target source"] | bool  # one value stands for all pairs


@dataclass(frozen=True)
class StructurePrior:
    """Each link's log odds before the data, a target at a time: −∞ if forbidden, +∞ if required.

    The others fall with the number of nodes, or of inputs that may reach the target.
    A node's own past has even odds, whatever the masks say.
    """

    nodes: int
    varies: Bool[np.ndarray, " channel"]
    allowed: tuple[Mask, Mask]  # from nodes, and from inputs
    required: tuple[Mask, Mask]
    delays: Delays = field(default_factory=Delays)  # of the regression's links; `row` does not hold their price

    @cached_property
    def of_first_parent(self) -> float:
        return float(first_parent_odds(self.varies[: self.nodes]))

    @property
    def unconstrained(self) -> bool:
        """Then the rows of all nodes that vary differ only in their own past."""
        return all(mask is True for mask in self.allowed) and all(mask is False for mask in self.required)

    def row(self, node: int) -> Float[np.ndarray, " channel"]:
        if not self.varies[node]:
            return np.full(len(self.varies), -np.inf)
        odds = self._common_row.copy() if self.unconstrained else self._masked_row(node)
        odds[node] = 0
        return odds

    def open_pairs(self) -> Bool[np.ndarray, "node node"] | None:
        """The links between nodes that the masks leave to the data. None if they leave all."""
        allowed, required = self.allowed[0], self.required[0]
        return None if allowed is True and required is False else allowed & np.logical_not(required)

    def permuted(self, channels: Int[np.ndarray, " channel"]) -> "StructurePrior":
        """For the channels in this order, with the nodes still first, and without dead times."""
        nodes, inputs = channels[: self.nodes], channels[self.nodes :] - self.nodes

        def masks(given: tuple[Mask, Mask]) -> tuple[Mask, Mask]:
            from_nodes, from_inputs = (
                mask if isinstance(mask, bool) else mask[np.ix_(nodes, sources)]
                for mask, sources in zip(given, (nodes, inputs), strict=True)
            )
            return from_nodes, from_inputs

        return StructurePrior(self.nodes, self.varies[channels], masks(self.allowed), masks(self.required))

    def mask_row(self, masks: tuple[Mask, Mask], node: int) -> Bool[np.ndarray, " channel"]:
        row = np.empty(len(self.varies), bool)
        row[: self.nodes], row[self.nodes :] = (mask if isinstance(mask, bool) else mask[node] for mask in masks)
        return row

    @cached_property
    def _common_row(self) -> Float[np.ndarray, " channel"]:
        return self._masked_row(0)

    def _masked_row(self, node: int) -> Float[np.ndarray, " channel"]:
        may = self.mask_row(self.allowed, node) & self.varies
        return masked_odds(may, self.mask_row(self.required, node), self.nodes, self.of_first_parent)


def first_parent_odds(varies: Bool[Leaf, " node"]) -> Float[Leaf, ""]:
    return numpy_of(varies).log(_FURTHER_PARENT / varies.sum())


def masked_odds(
    allowed: Bool[Leaf, " channel"], required: Bool[Leaf, " channel"], nodes: int, first_parent: Leaf
) -> Float[Leaf, " channel"]:
    """Of the links into one node, apart from its own past."""
    xp = numpy_of(allowed, required)
    odds = xp.where(np.arange(len(allowed)) < nodes, first_parent, -xp.log(xp.maximum(allowed[nodes:].sum(), 1)))
    return xp.where(required, np.inf, xp.where(allowed, odds, -np.inf))


def structure_prior(
    recordings: Recordings,
    allowed: ArrayLike | None,
    allowed_inputs: ArrayLike | None,
    required: ArrayLike | None,
    required_inputs: ArrayLike | None,
) -> StructurePrior:
    nodes, inputs, channels = recordings.nodes, recordings.inputs, recordings.channels
    varies = np.any([np.fmax.reduce(series) > np.fmin.reduce(series) for series in recordings.experiments], axis=0)
    odds = StructurePrior(
        len(nodes),
        varies,
        (_mask(allowed, "allowed", True, nodes, nodes), _mask(allowed_inputs, "allowed_inputs", True, nodes, inputs)),
        (
            _mask(required, "required", False, nodes, nodes),
            _mask(required_inputs, "required_inputs", False, nodes, inputs),
        ),
    )
    constant = listing([name for name, moves in zip(channels, varies, strict=True) if not moves])
    impossible = not varies[: len(nodes)].any()
    for target in range(len(nodes)) if any(map(np.any, odds.required)) else ():
        must = odds.mask_row(odds.required, target) & (np.arange(len(channels)) != target)
        if (clashes := np.flatnonzero(must & ~odds.mask_row(odds.allowed, target))).size:
            raise InputError(f"the link {channels[clashes[0]]!r} -> {nodes[target]!r} is both required and forbidden")
        impossible |= bool(np.any(must & ~(varies & varies[target])))
    if impossible:
        raise InputError(f"no link can be fitted to or from a constant column: {constant}")
    if constant:
        warn(f"constant or empty columns say nothing about links, and get none: {constant}")
    return odds


def _mask(given: ArrayLike | None, argument: str, default: bool, targets: Names, sources: Names) -> Mask:
    """A labelled frame is matched by name, and anything else by position."""
    shape = len(targets), len(sources)
    if given is None:
        return default
    if library_of(given) == "xarray" and np.ndim(given) == 2:
        labelled: Any = given
        given = (labelled.T if labelled.dims == ("source", "target") else labelled).to_pandas()
    if isinstance(given, pd.DataFrame):
        given = _by_name(_by_name(given, argument, sources).T, f"{argument}.T", targets).T.to_numpy()
    mask = np.asarray(given, dtype=None if isinstance(given, np.ndarray) else object)
    if mask.shape != shape:
        raise InputError(f"{argument} must have shape {shape}, as [target, source], not {mask.shape}")
    cells = () if mask.dtype == bool else set(mask.flat) if mask.dtype == object else np.unique(mask).tolist()
    if not all(isinstance(cell, int | float | np.bool_ | np.number) and cell in (0, 1) for cell in cells):
        raise InputError(f"{argument} must hold only True and False")
    mask = mask.astype(bool)
    return default if np.all(mask == default) else mask


def _by_name(frame: pd.DataFrame, place: str, names: Names) -> pd.DataFrame:
    numbered = numbers_as_names(frame.columns, names)
    is_slice = isinstance(frame.columns, pd.RangeIndex) and frame.columns.step > 0  # of a frame without names
    if numbered is None and (is_positional(frame.columns) or (is_slice and all(isinstance(n, str) for n in names))):
        return frame
    labels: Names = tuple(numbered or frame.columns)
    check_same_columns(labels, place, names, "the data")
    return frame if frame.columns.has_duplicates else frame.take([labels.index(name) for name in names], axis=1)
