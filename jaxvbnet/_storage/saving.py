"""A result as one `.npz` without pickles. `loading.py` reads it, and docs/development.md gives the format."""

import json
import os
from collections.abc import Hashable
from datetime import date, datetime

import numpy as np

from jaxvbnet._atomic import replacing
from jaxvbnet._errors import InputError
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._storage.schemas import CYCLES, DIAGNOSTICS, JOINT, JOINT_SYSTEM, NODE, OPERATING_POINT

FORMAT, VERSION = "jaxvbnet network", 2


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write the whole result to one file, which `jaxvbnet.load` opens.

    It holds none of the samples, but it does hold the hidden causes' estimated courses.
    An older file of that name is replaced only once the new one is complete.
    """
    header = {
        "format": FORMAT,
        "format_version": VERSION,
        "settings": posterior.settings,
        "nodes": list(map(_storable, posterior.nodes)),
        "inputs": list(map(_storable, posterior.inputs)),
        "method": posterior.method,
        "lags": list(map(int, posterior.lags)),
        "cutoff": repr(float(posterior.cutoff)),
        "terms": [term.name for term in posterior.operating_point.terms],
        "noise": posterior.noise.name,
        "averaged": posterior.averaged,
        "tempered": posterior.tempered,
        "remarks": list(posterior.remarks),
        "comparison": [entry._asdict() for entry in posterior.comparison],
        "joint": None if posterior.joint is None else {"courses": len(posterior.joint.courses)},
    }
    arrays = {"header": np.array(json.dumps(header))}
    arrays |= DIAGNOSTICS.arrays(posterior.diagnostics, "diagnostics.")
    arrays |= OPERATING_POINT.arrays(posterior.operating_point, "operating_point.")
    arrays |= CYCLES.arrays(posterior.cycles, "cycles.") if posterior.cycles else {}
    arrays |= {} if posterior.pair_log_odds is None else {"pair_log_odds": posterior.pair_log_odds}
    for term in posterior.operating_point.terms:
        arrays |= {f"terms.{term.name}.{name}": array for name, array in term.arrays().items()}
    if (joint := posterior.joint) is not None:
        arrays |= JOINT.arrays(joint, "joint.") | JOINT_SYSTEM.arrays(joint.system, "joint.system.")
        arrays |= {f"joint.courses.{experiment}": course for experiment, course in enumerate(joint.courses)}
    fits = list(map(NODE.arrays, posterior.fits))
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
