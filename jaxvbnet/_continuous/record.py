"""Samples at their own times, as the continuous-time model is fitted to them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._types import Leaf

_KNOT_SPACING = 0.25  # usual steps, so that a short series reaches from a knot to each step around it
_KNOTS, _BINS = 64, 16  # the knots come in so many at a time, so that few sizes are compiled


class Steps(NamedTuple):
    """The time from the row before, in usual steps: `knots[knot] + rest` exactly, and `bins[bin]` roughly."""

    knots: Float[Leaf, " knot"]
    knot: Int[Leaf, " row"]
    rest: Float[Leaf, " row"]
    bins: Float[Leaf, " bin"]
    bin: Int[Leaf, " row"]

    @classmethod
    def of(cls, steps: Float[np.ndarray, " row"]) -> "Steps":
        multiples, knot = np.unique(np.round(steps / _KNOT_SPACING), return_inverse=True)
        knots = np.pad(multiples * _KNOT_SPACING, (0, -len(multiples) % _KNOTS))
        distinct, rank = np.unique(np.round(np.log(steps), 6), return_inverse=True)
        bin_of = rank * _BINS // len(distinct)
        bins = np.exp(np.bincount(bin_of, np.log(steps), _BINS) / np.maximum(np.bincount(bin_of, minlength=_BINS), 1))
        return cls(knots, knot, steps - knots[knot], bins, bin_of)


class TimedRecord(NamedTuple):
    """The experiments end to end, in standard units. Rows in which nothing is seen fill it up to a compiled size."""

    values: Float[Leaf, "row node"]  # zero where not seen
    seen: Bool[Leaf, "row node"]
    held: Float[Leaf, "row input"]  # the inputs since the row before
    starts: Bool[Leaf, " row"]  # the filter begins anew, and the likelihood is conditional on this row
    steps: Steps

    @classmethod
    def of(
        cls,
        values: Float[np.ndarray, "row node"],
        inputs: Float[np.ndarray, "row input"],
        starts: Bool[np.ndarray, " row"],
        steps: Float[np.ndarray, " row"],
    ) -> "TimedRecord":
        """NaN marks a missing value of a node."""
        spare = -len(values) % max(32, 2 ** (len(values).bit_length() - 3))
        values = np.pad(values, [(0, spare), (0, 0)], constant_values=np.nan)
        held = np.pad(inputs[:-1], [(1, spare), (0, 0)])
        starts = np.pad(starts, (0, spare), constant_values=True)
        steps = np.where(starts, 1, np.pad(steps, (0, spare)))
        return cls(np.nan_to_num(values), ~np.isnan(values), held, starts, Steps.of(steps))
