"""A saved result, checked and put together again."""

import json
import os
import zipfile
from collections.abc import Hashable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from jaxvbnet._errors import InputError
from jaxvbnet._model.noise.registry import FITTED_NOISES
from jaxvbnet._model.terms.base import Term
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._results.comparison import Entry
from jaxvbnet._results.display import summary
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._storage.migrations import Header, current_result
from jaxvbnet._storage.saving import FORMAT, VERSION
from jaxvbnet._storage.schemas import CYCLES, DIAGNOSTICS, JOINT, JOINT_SYSTEM, NODE, OPERATING_POINT, Arrays
from jaxvbnet._system.added_noise import ADDED_NOISES


def load(path: str | os.PathLike[str]) -> Posterior:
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
            return _checked(_posterior(*current_result(header, arrays)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parsers can raise anything
        raise InputError(f"{path} is damaged: {error or type(error).__name__}") from error


def _posterior(header: Header, arrays: Arrays) -> Posterior:
    columns = {name: _split(arrays, name) for name in NODE.attributes}
    terms = tuple(_term(name, arrays) for name in header["terms"])
    return Posterior(
        tuple(map(_name, header["nodes"])),
        tuple(map(_name, header["inputs"])),
        header["method"],
        tuple(header["lags"]),
        float(header["cutoff"]),
        tuple(NODE.record(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)),
        header["settings"],
        FITTED_NOISES[header["noise"]],
        header["averaged"],
        header["tempered"],
        DIAGNOSTICS.record(arrays, "diagnostics."),
        OPERATING_POINT.record(arrays, "operating_point.", terms=terms),
        joint=_joint(header["joint"], arrays) if header.get("joint") else None,
        cycles=CYCLES.record(arrays, "cycles.") if any(name.startswith("cycles.") for name in arrays) else None,
        pair_log_odds=arrays.get("pair_log_odds"),
        remarks=tuple(header.get("remarks", ())),
        comparison=tuple(Entry(**entry) for entry in header.get("comparison", ())),
    )


def _joint(header: Header, arrays: Arrays) -> JointPosterior:
    courses = tuple(arrays[f"joint.courses.{experiment}"] for experiment in range(header["courses"]))
    return JOINT.record(arrays, "joint.", system=JOINT_SYSTEM.record(arrays, "joint.system."), courses=courses)


def _term(name: str, arrays: Arrays) -> Term:
    prefix, kind = f"terms.{name}.", {term.name: term for term in TERMS}[name]
    return kind.from_arrays({key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)})


def _checked(posterior: Posterior) -> Posterior:
    nodes, channels, point = len(posterior.nodes), len(posterior.channels), posterior.operating_point
    agree = len(posterior.fits) == nodes and point.offsets.shape == (len(posterior.lags), nodes)
    agree &= posterior.cycles is None or posterior.cycles.is_consistent(channels)
    agree &= posterior.pair_log_odds is None or posterior.pair_log_odds.shape == (nodes, nodes)
    for fit in posterior.fits:
        (kept, _, lags), listed = fit.responses.shape, fit.odds.listed
        agree &= fit.odds.values.shape == (len(listed) or channels,) and bool(np.all(np.diff(listed) > 0))
        agree &= lags == max(posterior.lags) and fit.sources.shape == (kept,)
        agree &= fit.covariance_root.shape[1] == kept * lags
        agree &= all(np.all((sources >= 0) & (sources < channels)) for sources in (fit.sources, listed))
    if not agree or (posterior.joint and not _joint_agrees(posterior.joint, nodes, channels, len(posterior.lags))):
        raise ValueError("its parts do not agree in size")
    summary(posterior)
    return posterior


def _joint_agrees(joint: JointPosterior, nodes: int, channels: int, experiments: int) -> bool:
    system, (links, lags, rank) = joint.system, joint.roots.shape
    ends = np.array([system.targets, system.sources])
    return (
        system.channels == channels
        and system.variances.shape == joint.log_sds.shape == (1 + len(ADDED_NOISES), nodes)
        and (ends.shape, system.responses.shape) == ((2, links), (links, lags))
        and bool(np.all((ends >= 0) & (ends < channels + system.causes)))
        and joint.covariance_root.shape == (links * rank + joint.log_sds.size,) * 2
        and joint.confounded.shape == (nodes, nodes)
        and joint.reach.shape == (nodes, system.causes)
        and len(joint.courses) in (0, experiments)
        and all(course.shape[1:] == (system.causes,) for course in joint.courses)
    )


def _split(arrays: Arrays, name: str) -> list[Any]:
    shapes = arrays[f"shapes.{name}"]
    parts = np.split(arrays[f"fits.{name}"], np.cumsum(shapes.prod(axis=1))[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _name(stored: Any) -> Hashable:  # noqa: ANN401
    if isinstance(stored, dict):
        return pd.Timestamp(stored["time"]) if "time" in stored else date.fromisoformat(stored["date"])
    return tuple(map(_name, stored)) if isinstance(stored, list) else stored
