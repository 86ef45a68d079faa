"""A saved result, checked and put together again."""

import json
import os
import zipfile
from collections.abc import Hashable, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from jaxvbnet._api.network import Network
from jaxvbnet._errors import InputError
from jaxvbnet._storage.saving import FORMAT, VERSION
from jaxvbnet._storage.schemas import DIAGNOSTICS, NODE, OPERATING_POINT

Arrays = Mapping[str, np.ndarray]


def load(path: str | os.PathLike[str]) -> Network:
    """Open what `Network.save` wrote, in this release or an earlier one. Nothing is unpickled.

    Raises:
        InputError: If the file is absent, damaged, of another kind, or from a release with a newer format.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not {path!r}")
    foreign = InputError(f"{path} is not a saved network; write one with Network.save or --save")
    try:
        with open(path, "rb") as file:
            start = file.read(2)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if start not in (b"", b"P", b"PK"):
        raise foreign
    try:
        with zipfile.ZipFile(path) as archive:
            if (part := archive.testzip()) is not None:
                raise ValueError(f"{part} fails its checksum")
        with np.load(path) as arrays:
            header = json.loads(arrays["header"].item()) if "header" in arrays else {}
            if header.get("format") != FORMAT:
                raise foreign
            if header["format_version"] > VERSION:
                raise InputError(f"{path} has format version {header['format_version']}; it needs a newer jaxvbnet")
            return _checked(_network(header, arrays))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parsers can raise anything
        raise InputError(f"{path} is damaged: {error or type(error).__name__}") from error


def _network(header: dict[str, Any], arrays: Arrays) -> Network:
    columns = {name: _split(arrays, name) for name in NODE.attributes}
    return Network(
        tuple(map(_name, header["nodes"])),
        tuple(map(_name, header["inputs"])),
        header["method"],
        tuple(header["lags"]),
        float(header["cutoff"]),
        tuple(NODE.record(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)),
        header["settings"],
        tuple(header["bends"]),
        DIAGNOSTICS.record(arrays, "diagnostics."),
        OPERATING_POINT.record(arrays, "operating_point."),
    )


def _checked(network: Network) -> Network:
    nodes, channels, point = len(network.nodes), len(network.nodes + network.inputs), network._operating_point
    agree = len(network._fits) == nodes and point.offsets.shape == (len(network.lags), nodes)
    for fit in network._fits:
        kept, _, lags = fit.responses.shape
        agree &= fit.log_odds.shape == (channels,) and lags == max(network.lags) and fit.sources.shape == (kept,)
        agree &= fit.covariance_root.shape[1] == kept * lags and bool(
            np.all((fit.sources >= 0) & (fit.sources < channels))
        )
    if not agree:
        raise ValueError("its parts do not agree in size")
    network.summary()
    return network


def _split(arrays: Arrays, name: str) -> list[Any]:
    shapes = arrays[f"shapes.{name}"]
    parts = np.split(arrays[f"fits.{name}"], np.cumsum(shapes.prod(axis=1))[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _name(stored: Any) -> Hashable:  # noqa: ANN401
    if isinstance(stored, dict):
        return pd.Timestamp(stored["time"]) if "time" in stored else date.fromisoformat(stored["date"])
    return tuple(map(_name, stored)) if isinstance(stored, list) else stored
