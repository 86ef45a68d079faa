"""What a checkpoint holds to recognise its run. Stored files depend on every value here, so none may change."""

import hashlib

import numpy as np
import pandas as pd

from jaxvbnet._data.cycles.record import Cycles
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.model import Model, stated
from jaxvbnet._model.specification import Specification
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.dc import DC
from jaxvbnet._variational.kernels.ss import SS
from jaxvbnet._variational.kernels.tc import TC

_KERNEL_NAMES: dict[type, str] = {TC: "TC", DC: "DC", SS: "SS"}
_NOISE_FACTS: dict[str | None, object] = {"gaussian": False, "student": True}


def as_json(value: object) -> object:
    """An option as JSON can hold it."""
    if isinstance(value, Kernel):
        return [_KERNEL_NAMES.get(type(value), type(value).__name__), value.ranges, vars(value)]
    if isinstance(value, Model):
        return stated(value)
    if isinstance(value, pd.DataFrame):
        return value.to_dict("split")
    array = np.asarray(value)
    return array.tolist() if array.dtype.kind in "biuf" else getattr(value, "__qualname__", repr(value))


def noise_fact(name: str | None) -> object:
    return _NOISE_FACTS.get(name, name)


def data_facts(recordings: Recordings, odds: StructurePrior) -> dict[str, str]:
    """Digests of the values and of the constraints."""
    data, constraints = hashlib.sha256(str([odds.nodes, recordings.samples]).encode()), hashlib.sha256()
    for series in recordings.experiments:
        data.update(np.ascontiguousarray(np.where(np.isnan(series), np.nan, series), "<f8").data)
    packed: dict[bool, bytes] = {}  # without constraints, all nodes that vary have the same
    for node in range(odds.nodes):
        if (kind := odds.varies[node]) not in packed or not odds.unconstrained:
            row = odds.row(node)
            packed[kind] = np.packbits([row == -np.inf, row == np.inf]).tobytes()
        constraints.update(packed[kind])
    return {"data": data.hexdigest(), "allowed or required links": constraints.hexdigest()}


def round_name(name: str, specification: Specification, averaged: bool, dataset: Dataset) -> str:
    """It tells a later fit of the same data from the first. Records of a fit that is not asked for lie unused."""
    name += "".join(f", {term.name}" for term in specification.terms) + ", averaged" * averaged
    if weights := specification.weights:
        digest = hashlib.sha256()
        for part in (*weights.rows, weights.offset_variance, weights.tempering):
            digest.update(np.ascontiguousarray(part, "<f4").data)
        name += f", weights {digest.hexdigest()[:16]}"
    if bias := specification.offset_bias:
        name += f", offset bias {hashlib.sha256(np.ascontiguousarray(bias.errors, '<f4').data).hexdigest()[:16]}"
    name += _data_suffix(dataset)
    onsets = specification.structure_prior.delays.onsets
    return name + f", onsets {sorted(onsets.items())}" * bool(onsets)


def joint_round_name(terms: JointTerms, dataset: Dataset) -> str:
    counted = {name: int(value) if terms.counts_causes else bool(value) for name, value in terms.stated.items()}
    return "joint" + "".join(f", {name} {value}" for name, value in counted.items()) + _data_suffix(dataset)


def continuous_round_name(times: np.ndarray, sensor_noise: bool | None, dataset: Dataset) -> str:
    """With the times, which the facts do not hold."""
    digest = hashlib.sha256(np.ascontiguousarray(times, "<f8").data).hexdigest()[:16]
    forced = "" if sensor_noise is None else f", sensor_noise {bool(sensor_noise)}"
    return f"continuous, times {digest}{forced}{_data_suffix(dataset)}"


def partners_round_name(residuals: np.ndarray, nodes_a_block: int) -> str:
    digest = hashlib.sha256(np.ascontiguousarray(residuals, "<f4").data).hexdigest()[:16]
    return f"partners, blocks of {nodes_a_block}, residuals {digest}"


def _data_suffix(dataset: Dataset) -> str:
    """For the name of a round, since the facts describe the data before anything was taken out."""
    return cycles_suffix(dataset.cycles) + f", without {dataset.without}" * bool(dataset.without)


def cycles_suffix(cycles: Cycles | None) -> str:
    if cycles is None:
        return ""
    digest = hashlib.sha256()
    sizes = np.maximum(np.abs(cycles.amplitudes).max(axis=(0, 1)), np.finfo(float).tiny)
    for part in (cycles.frequencies, cycles.cosines / sizes, cycles.sines / sizes):
        digest.update(np.ascontiguousarray(part, "<f4").data)
    return f", cycles {digest.hexdigest()[:16]}"
