"""A frame with a MultiIndex of entity and time: an experiment for each entity."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxvbnet._data.containers.levels import time_levels, times_of
from jaxvbnet._data.readers.names import is_channel_name
from jaxvbnet._errors import InputError


@dataclass(frozen=True)
class Split:
    """The experiments that one object holds."""

    parts: list
    keys: list[Hashable] | None = None  # the entity of each
    rows: list[Int[np.ndarray, " _row"]] | None = None  # of each, in the frame that they came from


def is_panel(data: object) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) and isinstance(data.index, pd.MultiIndex) and len(data) > 0


def split_panel(panel: pd.DataFrame | pd.Series, place: str) -> Split:
    """In the order of the entities' first rows. A single column with a level of channels is a long table."""
    index = panel.index
    assert isinstance(index, pd.MultiIndex)
    clocks = time_levels(index, place)
    entities = [level for level in range(index.nlevels) if level not in clocks]
    if index.has_duplicates:
        row = int(index.duplicated().argmax())
        raise InputError(f"{place}, row {row}: the index {index[row]} is repeated; remove one of the two rows")
    channels = [level for level in entities if is_channel_name(index.names[level])]
    if len(channels) == 1 and (panel.ndim == 1 or panel.shape[1] == 1):
        column = panel if isinstance(panel, pd.Series) else panel.iloc[:, 0]
        wide = column.unstack(channels[0])[index.unique(channels[0])]
        if not is_panel(wide):
            return Split([wide.set_axis(times_of(pd.MultiIndex.from_arrays([wide.index]), [0], place))])
        inner = split_panel(wide, place)
        return Split(inner.parts, inner.keys)
    timed = panel.set_axis(times_of(index, clocks, place))
    if not entities:
        return Split([timed], None, [np.arange(len(panel))])
    labels = index.droplevel(clocks)
    codes, keys = pd.factorize(labels.to_flat_index(), use_na_sentinel=False)
    if (unnamed := labels.to_frame().isna().any(axis=1).to_numpy()).any():
        raise InputError(f"{place}, row {unnamed.argmax()}: the entity is not named")
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return Split([timed.iloc[chosen] for chosen in rows], list(keys), rows)
