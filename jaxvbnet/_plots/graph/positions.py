"""The places that a user gives the nodes."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbnet._errors import InputError, listing
from jaxvbnet._plots.graph.graphviz import Pair, Points
from jaxvbnet._results.posterior import Posterior

Positions: TypeAlias = Mapping[Hashable, ArrayLike] | pd.DataFrame
_NORTH, _EAST = {"y", "lat", "latitude", "northing"}, {"x", "lon", "lng", "long", "longitude", "easting"}


def given_places(posterior: Posterior, positions: Positions) -> Points:
    """Of the nodes, the inputs and the hidden causes. The latter two may lack one, and then have NaN."""
    if isinstance(positions, pd.DataFrame):
        positions = _by_name(positions)
    if not isinstance(positions, Mapping):
        raise InputError("positions must be a dict from each node's name to its (x, y), or a DataFrame of those")
    if lacking := [node for node in posterior.nodes if node not in positions]:
        raise InputError(f"the positions lack {listing(lacking)}; every node needs one")
    names = posterior.channels + posterior.causes
    places = np.array([_place(name, positions[name]) if name in positions else [np.nan] * 2 for name in names])
    if len(posterior.nodes) > 1 and np.all(np.nanmin(places, axis=0) == np.nanmax(places, axis=0)):
        raise InputError("the positions are all the same; give the nodes places of their own, or none")
    return places


def completed(places: Points, pairs: list[Pair], step: float) -> Points:
    """What has no place goes a `step` above the middle of its targets, or without any, above all the rest."""
    result, given = places.copy(), places[~np.isnan(places[:, 0])]
    for number in np.flatnonzero(np.isnan(places[:, 0])):
        targets = [target for source, target in pairs if source == number]
        result[number] = places[targets].mean(axis=0) if targets else [given[:, 0].min(), given[:, 1].max()]
        result[number, 1] += step
    return result


def _by_name(frame: pd.DataFrame) -> dict[Hashable, ArrayLike]:
    """A latitude is the vertical, even if it comes first."""
    if frame.shape[1] != 2:
        raise InputError(f"positions need the names as the index and two columns, x and y, not {frame.shape[1]}")
    if frame.index.has_duplicates:
        raise InputError(f"the positions name {listing(list(frame.index[frame.index.duplicated()]))} more than once")
    first, second = (str(name).strip().lower() for name in frame.columns)
    values = frame.to_numpy()[:, :: -1 if first in _NORTH and second in _EAST else 1]
    return dict(zip(frame.index, values.tolist(), strict=True))


def _place(name: Hashable, value: ArrayLike) -> np.ndarray:
    try:
        place = np.asarray(value, float)
    except (TypeError, ValueError):
        place = np.zeros(0)
    if place.shape != (2,) or not np.isfinite(place).all():
        raise InputError(f"the position of {name!r} must be two finite numbers, not {value!r}")
    return place
