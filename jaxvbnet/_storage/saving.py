"""A result as one `.npz` without pickles. `loading.py` reads it, and docs/results.md gives the format."""

import json
import os
from collections.abc import Hashable
from datetime import date, datetime
from typing import TYPE_CHECKING

import numpy as np

from jaxvbnet._atomic import replacing
from jaxvbnet._errors import InputError

if TYPE_CHECKING:
    from jaxvbnet._api.network import Network

FORMAT, VERSION = "jaxvbnet network", 1


def save(self: "Network", path: str | os.PathLike[str]) -> None:
    """Write the whole result to one file, which `jaxvbnet.load` opens. It holds none of the samples.

    An older file of that name is replaced only once the new one is complete.
    """
    from jaxvbnet._storage.schemas import DIAGNOSTICS, NODE, OPERATING_POINT

    header = {
        "format": FORMAT,
        "format_version": VERSION,
        "settings": self._settings,
        "nodes": list(map(_storable, self.nodes)),
        "inputs": list(map(_storable, self.inputs)),
        "method": self.method,
        "lags": list(map(int, self.lags)),
        "cutoff": repr(float(self._cutoff)),
        "bends": self._bends,
    }
    arrays = {"header": np.array(json.dumps(header))}
    arrays |= DIAGNOSTICS.arrays(self._diagnostics, "diagnostics.")
    arrays |= OPERATING_POINT.arrays(self._operating_point, "operating_point.")
    fits = list(map(NODE.arrays, self._fits))
    for name in NODE.attributes:
        parts = [fit[name] for fit in fits]
        arrays[f"fits.{name}"] = np.concatenate([part.ravel() for part in parts])
        arrays[f"shapes.{name}"] = np.array([part.shape for part in parts], np.int64)
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def _storable(name: Hashable) -> object:
    if isinstance(name, tuple):
        return list(map(_storable, name))
    if isinstance(name, date):
        return {"time" if isinstance(name, datetime) else "date": name.isoformat()}
    plain = name.item() if isinstance(name, np.generic) else name
    if plain is None or isinstance(plain, str | int | float):
        return plain
    raise InputError(f"the name {name!r} cannot be saved; name the columns by text, numbers, dates or tuples of these")
