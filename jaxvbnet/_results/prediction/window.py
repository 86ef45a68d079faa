"""A span of new data, named by the labels of its rows."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxvbnet._data.timeline import is_timed
from jaxvbnet._errors import InputError
from jaxvbnet._results.prediction.alignment import Aligned


def rows_in_order(part: Aligned) -> tuple[pd.Index, Int[np.ndarray, " row"]]:
    """The labels by time, and the sample of each."""
    order = part.frame.index.argsort() if is_timed(part.frame.index) else np.arange(len(part.slots))
    return part.frame.index[order], part.slots[order]


def window(part: Aligned, start: Hashable, end: Hashable) -> tuple[pd.Index, Int[np.ndarray, " row"]]:
    """The same from `start` to `end`, both included as by `.loc`. None leaves an end open."""
    index, samples = rows_in_order(part)
    span = f"y runs from {index[0]} to {index[-1]}"
    for name, label in {"start": start, "end": end}.items():
        try:
            if isinstance(label, str) and index.dtype.kind in "iuf":
                raise TypeError
            if not isinstance(label, Hashable) or (label is not None and pd.isna(label)):  # type: ignore[call-overload]
                raise TypeError
            outside = not (
                len(index[index.slice_indexer(label, None)]) and len(index[index.slice_indexer(None, label)])
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} must be a label of the index of y, not {label!r}; {span}") from error
        if outside:
            raise InputError(f"{name} is {label!r}, but {span}")
    if not len(index[rows := index.slice_indexer(start, end)]):
        raise InputError(f"y has no sample from {start!r} to {end!r}")
    return index[rows], samples[rows]
