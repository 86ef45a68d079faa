"""A result as one `.npz` without pickles. `loading.py` reads it, and docs/results.md gives the format."""

import json
import os
from collections.abc import Hashable
from dataclasses import fields
from datetime import date, datetime
from typing import TYPE_CHECKING

import numpy as np

from jaxvbnet._atomic import replacing
from jaxvbnet._errors import InputError
from jaxvbnet._network.node_fit import NodeFit

if TYPE_CHECKING:
    from jaxvbnet._network.network import Network

FORMAT, VERSION = "jaxvbnet network", 1


def save(self: "Network", path: str | os.PathLike[str]) -> None:
    """Write the whole result to one file, which `jaxvbnet.load` opens. It holds none of the samples.

    An older file of that name is replaced only once the new one is complete.
    """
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
    for group, record in [("diagnostics", self._diagnostics), ("operating_point", self._operating_point)]:
        arrays |= {f"{group}.{name}": np.asarray(value) for name, value in vars(record).items()}
    for field in fields(NodeFit):
        parts = [np.asarray(getattr(fit, field.name)) for fit in self._fits]
        arrays[f"fits.{field.name}"] = np.concatenate([part.ravel() for part in parts])
        arrays[f"shapes.{field.name}"] = np.array([part.shape for part in parts], np.int64)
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
